# One process for each device, each drawing its own batches of batch.size.
defaults:
  - default
  - _self_
strategy: ddp_find_unused_parameters_true
devices: 2
num_nodes: 1
