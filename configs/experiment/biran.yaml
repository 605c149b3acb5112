# @package _global_
# Biran and Jeremic 2023: five MODWT reconstructions vote by Fréchet distance.
defaults:
  - /baseline: fusion
  - _self_
name: biran
frontend: {rate_hz: 500, band_hz: [0.5, 250], normalize: none}
baseline:
  shared: {segment: sliding, features: spectrum, match: frechet}
  systems:
    - filters: {name: modwt, drop: [1]}
    - filters: {name: modwt, drop: [2]}
    - filters: {name: modwt, drop: [3]}
    - filters: {name: modwt, drop: [4]}
    - filters: {name: modwt, drop: [1, 2, 3, 4]}
  rule: nearest_vote
