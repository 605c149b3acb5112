# @package _global_
# Ingale et al. 2020: wavelet coefficients, matched by dynamic time warping.
defaults:
  - ingale
  - _self_
name: ingale_dwt
baseline: {features: [{name: dwt, wavelet: db4}], scale: null, match: dtw}
