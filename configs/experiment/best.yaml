# @package _global_
name: best
mix:
  cinc2017: {root: null, weight: 2}
augment:
  fast_heart: {rr_s: [0.38, 0.6], share: 0.2}
branches:
  qrs: {model: {name: cnn1d, span: [0.2, 0.5], channels: [24, 48, 64], residual: 1, dim: 64}, weight: 0.25}
  template: {model: {name: template}, weight: 0.15, shrinkage: 0.1}
scorer: {as_norm: true}
trainer: {max_steps: 3000, steps_per_epoch: 1000}
