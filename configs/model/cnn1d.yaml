name: cnn1d
channels: [16, 32, 48, 64]
residual: 2
dim: 128
