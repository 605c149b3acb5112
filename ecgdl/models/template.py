"""Encoders with nothing to train."""

import torch
from torch import Tensor, nn


class Template(nn.Module):
    """The view as its own embedding, less its mean. With `scorer=wccn` this is the linear template model."""

    def __init__(self, rows: int, steps: int) -> None:
        super().__init__()

    def forward(self, x: Tensor) -> Tensor:
        return (x - x.mean((1, 2), keepdim=True)).flatten(1)


class Amplitude(nn.Module):
    """The beat's size alone, for a branch beside others. It needs `frontend.normalize=none` and one device.

    The cosine of two embeddings is a bell curve over the logarithm of their ratio, of deviation `width`.
    """

    def __init__(self, rows: int, steps: int, width: float = 0.3) -> None:
        super().__init__()
        frequencies = (torch.arange(12) + 0.5) / 4
        self.frequencies = nn.Buffer(frequencies / width, persistent=False)
        self.weights = nn.Buffer(torch.exp(-frequencies.square() / 4), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        phase = x.flatten(1).std(1, keepdim=True).clamp_min(1e-20).log() * self.frequencies
        return torch.cat([self.weights * phase.cos(), self.weights * phase.sin()], 1)
