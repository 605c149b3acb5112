# @package _global_
# Cui et al.: PQ, QRS, ST and T, each corrected for heart rate.
defaults:
  - cui_beat
  - _self_
name: cui_piecewise
baseline: {segment: piecewise, reduce: pca}
