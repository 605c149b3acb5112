name: rbm
steps: ${trainer.max_steps}
lr: 0.002
