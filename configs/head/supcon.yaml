name: supcon
temperature: 0.04
