# Generated beats of the training people, on top of the usual augmentation.
defaults:
  - physiology
  - _self_
gan:
  share: 0.5
  steps: ${trainer.max_steps}
  lr: 0.001
  reuse: null  # An earlier run's folder, or its generator.safetensors.
