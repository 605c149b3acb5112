# @package _global_
# Cui et al.: an LSTM on single beats. A network takes a fixed window, where theirs ran between RR midpoints.
defaults:
  - override /model: lstm
  - override /head: softmax
  - override /augment: none
  - override /scorer: cosine
name: cui_lstm
frontend: {rate_hz: 300, band_hz: [0.5, 40], before_s: 0.3, after_s: 0.45, rr_exponent: 0.0, normalize: zscore}
model: {bidirectional: false}
batch: {size: 64, average: 1}
pool: 1  # A recording is encoded as its mean beat.
trainer: {max_steps: 1000}
