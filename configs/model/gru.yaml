name: gru
hidden: 48
layers: 1
bidirectional: true
frames: 20
dim: 128
