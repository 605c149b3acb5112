# @package _global_
# Uwaechia and Ramli 2021: score fusion. baseline.scores=[FILE.csv] adds another system or modality.
defaults:
  - /baseline: fusion
  - _self_
name: fusion
frontend: {rate_hz: 250, band_hz: [0.5, 40], before_s: 0.2, after_s: 0.4, normalize: zscore}
baseline:
  systems:
    - {reduce: [pca, lda]}
    - {features: stft, reduce: [pca, lda]}
