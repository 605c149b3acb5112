name: autoencoder
steps: ${trainer.max_steps}
lr: ${optimizer.lr}
noise: 0.3
blank: 0.05
