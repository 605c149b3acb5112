# @package _global_
# A denoising autoencoder around the 1D CNN. supervised=true goes on to fine-tune it with labels.
defaults:
  - override /pretrain: autoencoder
supervised: false
model:
  name: autoencoder
  channels: [16, 32, 48, 64]
  residual: 2
  dim: 128
