# @package _global_
# Pereira et al. 2022: Morse scalograms of single beats into their 15-layer network.
defaults:
  - override /model: pereira
  - override /head: softmax
  - override /augment: none
  - override /scorer: cosine
name: pereira_cnn
frontend: {rate_hz: 250, band_hz: [0.5, 30], before_s: 0.2, after_s: 0.4, rr_exponent: 0.0, normalize: minmax}
view: {wavelet: morse, scales: 56, steps: 56, band_hz: [4, 45], power: 60, gamma: 3, exponent: 1}
batch: {size: 64, average: 1}
pool: 1  # A recording is encoded as its mean beat.
trainer: {max_steps: 1000}
