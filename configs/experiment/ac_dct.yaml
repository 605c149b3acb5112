# @package _global_
# Plataniotis et al. 2006: cosine coefficients of the autocorrelation, with no R peaks.
defaults:
  - mean_beat
  - _self_
name: ac_dct
frontend: {band_hz: [1, 40]}
baseline: {segment: {name: sliding, length_s: 5, step_s: 1}, features: ac_dct, match: euclidean}
