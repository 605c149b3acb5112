# @package _global_
# Pereira et al. 2022: scalograms, FastICA, a threshold for each person and two-of-three decisions.
defaults:
  - pereira
  - _self_
name: pereira_scalogram
baseline:
  features: [{name: scalogram, size: 56}]
  reduce: [{name: pca, n_components: 63}, {name: ica, n_components: 63}]  # FastICA alone whitens slowly.
  match: manhattan
  attempts: 3
  per_person: true
