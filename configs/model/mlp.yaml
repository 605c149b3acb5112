name: mlp
hidden: [384, 384]
dim: 128
