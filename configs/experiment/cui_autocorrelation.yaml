# @package _global_
# Cui et al.: 80 lags of the autocorrelation of the second around R.
defaults:
  - cui_beat
  - _self_
name: cui_autocorrelation
baseline: {segment: window, features: autocorrelation}
