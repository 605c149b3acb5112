# @package _global_
# Cui et al.: the whole beat from 10 to 40 Hz.
defaults:
  - cui_beat
  - _self_
name: cui_narrow_band
baseline: {filters: [{name: highpass, hz: 10}]}
