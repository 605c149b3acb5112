# @package _global_
# `best` with the signal's size as one more clue. Only for enrolment and probes from one device, in one unit.
defaults:
  - best
  - _self_
name: best_amplitude
frontend: {normalize: none}
model: {span: [0, 1]}
scorer: {mixed_in: 0}
branches:
  lstm: {model: {span: [0, 1]}}
  amplitude: {model: {name: amplitude}, weight: 0.3, shrinkage: 1000}
