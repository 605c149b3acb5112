name: beats
