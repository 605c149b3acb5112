# @package _global_
defaults:
  - override /pretrain: rbm
model:
  name: dbn
  hidden: [384, 256]
  dim: 128
