# @package _global_
# Ingale et al. 2020: fiducial points of ten beats. docs/baselines.md has the overrides for their grid.
defaults:
  - /baseline: classical
  - _self_
name: ingale
frontend: {rate_hz: 250, band_hz: [1, 40], before_s: 0.16, after_s: 0.41, normalize: none}
baseline: {pick: {name: first, count: 10}, features: fiducial, scale: zscore, match: euclidean}
