# @package _global_
# Pereira et al. 2022: the 15-layer network.
defaults:
  - override /view: scalogram
model:
  name: pereira
  dim: 128
