# Set a kind to null to leave it out. ecgdl/data/augment.py explains the numbers.
device: {gain: 0.4, phase: 0.3, share: 0.7}
physiology:
  wave_gain: 0.12
  p_shift_s: 0.005
  t_shift_s: 0.008
  jitter: 0.8
  blend: 0.2
  tilt: 0.08
  wander: 0.04
  noise: 0.03
fast_heart: null  # For example {rr_s: [0.38, 0.6], share: 0.2}.
session_change: {strength: 0.7}
mask: 0  # For scalograms and spectrograms: blank up to this share of the rows and of the steps.
