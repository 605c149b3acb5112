# @package _global_
name: best
frontend: {rr_exponent: 0.4}
mix:
  cinc2017: {root: null, weight: 3}
branches:
  template: {model: {name: template}, weight: 0.3, shrinkage: 0.1}
scorer: {as_norm: true}
trainer: {max_steps: 1500}
