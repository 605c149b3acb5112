name: arcface
margin: 0.2
scale: 30
