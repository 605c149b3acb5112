"""Fully connected networks."""

from collections.abc import Sequence

from torch import Tensor, nn

from ecgdl.models.layers import Slopes, readout


class MLP(nn.Module):
    def __init__(self, rows: int, steps: int, hidden: Sequence[int] = (384, 384), dim: int = 128) -> None:
        super().__init__()
        slopes = Slopes(rows)
        layers = [
            nn.Sequential(nn.Linear(inputs, outputs, bias=False), nn.BatchNorm1d(outputs), nn.GELU())
            for inputs, outputs in zip([slopes.rows * steps, *hidden], hidden, strict=False)
        ]
        self.body = nn.Sequential(slopes, nn.Flatten(), *layers, readout(hidden[-1], dim))

    def forward(self, x: Tensor) -> Tensor:
        return self.body(x)


class DeepBeliefNetwork(nn.Module):
    """Sigmoid layers, each the recognition half of a restricted Boltzmann machine. Hinton et al. 2006."""

    def __init__(self, rows: int, steps: int, hidden: Sequence[int] = (384, 256), dim: int = 128) -> None:
        super().__init__()
        # The first machine's Gaussian units assume unit variance.
        self.visible = nn.Sequential(nn.Flatten(), nn.BatchNorm1d(rows * steps, affine=False))
        self.machines = nn.ModuleList(map(nn.Linear, [rows * steps, *hidden], hidden))
        self.readout = readout(hidden[-1], dim)

    def forward(self, x: Tensor) -> Tensor:
        x = self.visible(x)
        for machine in self.machines:
            x = machine(x).sigmoid()
        return self.readout(x)
