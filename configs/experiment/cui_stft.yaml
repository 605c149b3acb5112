# @package _global_
# Cui et al.: 572 STFT magnitudes of the second around R.
defaults:
  - cui_beat
  - _self_
name: cui_stft
baseline: {segment: window, features: stft, reduce: pca}
