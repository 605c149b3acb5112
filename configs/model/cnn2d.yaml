# @package _global_
defaults:
  - override /view: scalogram
model:
  name: cnn2d
  channels: [16, 32, 64]
  dim: 128
