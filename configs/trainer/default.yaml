# Arguments of Lightning's Trainer; add others with +trainer.KEY=VALUE.
max_steps: 750
accelerator: auto
devices: 1
precision: auto  # bf16 where the hardware has it.
steps_per_epoch: 250  # Steps between validations and checkpoints.
