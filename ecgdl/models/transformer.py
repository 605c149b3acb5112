"""A small transformer over frames of a beat or of its spectrogram."""

import torch
from torch import Tensor, nn

from ecgdl.models.layers import Frames, readout


class Transformer(nn.Module):
    def __init__(
        self,
        rows: int,
        steps: int,
        width: int = 64,
        layers: int = 2,
        heads: int = 2,
        frames: int = 10,
        dim: int = 128,
    ) -> None:
        super().__init__()
        if width % heads:
            raise ValueError("width must be a multiple of heads")
        self.frames = Frames(rows, steps, frames)
        self.tokens = nn.Linear(self.frames.width, width)
        self.positions = nn.Parameter(0.2 * torch.randn(self.frames.count, width))
        self.layers = nn.Sequential(
            *(
                nn.TransformerEncoderLayer(width, heads, 2 * width, 0.0, batch_first=True, norm_first=True)
                for _ in range(layers)
            )
        )
        self.readout = readout(self.frames.count * width, dim)

    def forward(self, x: Tensor) -> Tensor:
        return self.readout(self.layers(self.tokens(self.frames(x)) + self.positions))
