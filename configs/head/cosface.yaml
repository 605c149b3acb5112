name: cosface
margin: 0.2
scale: 30
