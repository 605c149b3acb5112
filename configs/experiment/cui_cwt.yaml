# @package _global_
# Cui et al.: 9,600 db5 wavelet coefficients of the second around R.
defaults:
  - cui_beat
  - _self_
name: cui_cwt
baseline: {segment: window, features: cwt, reduce: pca}
