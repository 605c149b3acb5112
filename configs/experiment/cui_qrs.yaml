# @package _global_
# Cui et al.: the QRS complex alone.
defaults:
  - cui_beat
  - _self_
name: cui_qrs
baseline: {segment: qrs, reduce: pca}
