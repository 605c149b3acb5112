name: transformer
width: 64
layers: 2
heads: 2
frames: 10
dim: 128
