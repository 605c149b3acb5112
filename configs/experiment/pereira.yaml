# @package _global_
# Pereira et al. 2022: the most similar beats into a linear discriminant.
defaults:
  - /baseline: classical
  - _self_
name: pereira
frontend: {rate_hz: 250, band_hz: [0.5, 30], before_s: 0.2, after_s: 0.4, normalize: minmax}
baseline: {pick: {name: similar, count: 60}, match: lda}
