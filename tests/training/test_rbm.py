import torch

from ecgdl.models.dense import DeepBeliefNetwork
from ecgdl.training.rbm import RBMTask


def test_the_gradient_is_hinton_s_contrastive_divergence_update():
    encoder = DeepBeliefNetwork(1, 6, hidden=[4, 3])
    inputs, machine = torch.randn(32, 1, 6), encoder.machines[0]
    torch.manual_seed(1)
    RBMTask(encoder, (1, 6), 3).loss(inputs, None).backward()
    torch.manual_seed(1)
    data = encoder.visible(inputs)
    dreamt = machine(data).sigmoid().bernoulli() @ machine.weight
    update = (machine(data).sigmoid().T @ data - machine(dreamt).sigmoid().T @ dreamt) / 32
    torch.testing.assert_close(-machine.weight.grad, update)
    assert encoder.machines[1].weight.grad is None
