# @package _global_
# Cui et al.: the features that exercise moves least. baseline.match=svm gives the paper's closed-set classifier.
defaults:
  - cui_beat
  - _self_
name: kl
baseline:
  segment: window
  features: [stft, cwt, autocorrelation]
  scale: zscore
  select: {name: kl, n_features: 500, trade_off: 0.3}
  match: cosine
