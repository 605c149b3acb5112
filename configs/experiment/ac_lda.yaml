# @package _global_
# Agrafioti and Hatzinakos 2008: linear discriminants of the autocorrelation, with no R peaks.
defaults:
  - ac_dct
  - _self_
name: ac_lda
baseline: {features: [{name: autocorrelation, lags: 60}], reduce: lda}
