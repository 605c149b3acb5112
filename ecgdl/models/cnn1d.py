"""A residual 1D convolutional network."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgdl.models.layers import Residual, Slopes, convolution, halved, readout


class CNN1d(nn.Module):
    """Each stage halves the time axis; the last `residual` stages add a residual block."""

    def __init__(
        self,
        rows: int,
        steps: int,
        channels: Sequence[int] = (16, 32, 48, 64),
        residual: int = 2,
        dim: int = 128,
    ) -> None:
        super().__init__()
        self.slopes = Slopes(rows)
        layers: list[nn.Module] = []
        for stage, (inputs, outputs) in enumerate(zip([self.slopes.rows, *channels], channels, strict=False)):
            layers.append(convolution(inputs, outputs, (1, 5 if stage else 7), (1, 2)))
            if stage >= len(channels) - residual:
                layers.append(Residual(convolution(outputs, outputs, (1, 3))))
        self.body = nn.Sequential(*layers, readout(channels[-1] * halved(steps, len(channels)), dim))

    def forward(self, x: Tensor) -> Tensor:
        # Only 2D convolutions have a channels-last form, so the beat is an image one pixel high.
        return self.body(self.slopes(x).unsqueeze(2).contiguous(memory_format=torch.channels_last))
