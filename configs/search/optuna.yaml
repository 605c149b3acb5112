# @package _global_
# With -m: Optuna minimises the validation EER. It needs the extra `search`.
defaults:
  - override /hydra/sweeper: optuna
hydra:
  sweeper:
    direction: minimize
    n_trials: 20
    n_jobs: 1
    sampler: {seed: 0}
    params:
      optimizer.lr: tag(log, interval(0.0005, 0.02))
      augment.physiology.blend: interval(0, 0.4)
      batch.average: range(1, 5)
