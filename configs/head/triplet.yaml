name: triplet
margin: 0.2
