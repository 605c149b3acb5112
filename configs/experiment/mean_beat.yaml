# @package _global_
# The plainest method, and a start for trying stages: the cosine between mean beats.
defaults:
  - /baseline: classical
  - _self_
name: mean_beat
frontend: {rate_hz: 250, band_hz: [0.5, 40], before_s: 0.2, after_s: 0.4, normalize: zscore}
