"""Pretraining a deep belief network by contrastive divergence, one layer after another. Hinton 2002."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss, softplus

from ecgdl.errors import UsageError
from ecgdl.models.dense import DeepBeliefNetwork
from ecgdl.training.task import Task


class RBMTask(Task):
    """Gives each machine an equal share of the steps. The first has Gaussian visible units, the rest binary.

    The gradient of the gap in free energy between the data and one Gibbs step from it is CD-1's update.
    The logged loss is the reconstruction error, since that gap says little about progress.
    """

    tag = "rbm"

    def __init__(self, encoder: nn.Module, shape: tuple[int, int], dim: int, **options: Any) -> None:
        super().__init__(**options)
        if not isinstance(encoder, DeepBeliefNetwork):
            raise UsageError("Contrastive divergence pretrains model=dbn only. Choose it, or pretrain=none.")
        self.encoder = encoder
        self.visible_biases = nn.ParameterList(
            torch.zeros(m.get_parameter("weight").shape[1]) for m in encoder.machines
        )

    def loss(self, inputs: Tensor, labels: Tensor) -> Tensor:
        depth = int(self.progress * len(self.encoder.machines))
        machine, bias = self.encoder.machines[depth], self.visible_biases[depth]

        def free_energy(visible: Tensor) -> Tensor:
            own = (visible - bias).square().sum(1) / 2 if depth == 0 else -visible @ bias
            return (own - softplus(machine(visible)).sum(1)).mean()

        with torch.autocast(self.device.type, enabled=False):
            with torch.no_grad():
                data = self.encoder.visible(inputs)
                for below in self.encoder.machines[:depth]:
                    data = below(data).sigmoid()
                drive = machine(data).sigmoid().bernoulli() @ machine.weight + bias
                dreamt = drive if depth == 0 else drive.sigmoid()
            gap = free_energy(data) - free_energy(dreamt)
        return gap - gap.detach() + mse_loss(dreamt, data)
