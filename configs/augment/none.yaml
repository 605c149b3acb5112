mask: 0
