# @package _global_
# Cui et al.: the beat between RR midpoints into an SVM. Their other methods start from this file.
defaults:
  - /baseline: classical
  - _self_
name: cui_beat
frontend: {rate_hz: 300, band_hz: [0.5, 40], before_s: 0.5, after_s: 0.5, normalize: none}
baseline: {segment: beat, match: svm}
