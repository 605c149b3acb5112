"""The beat as its own embedding. With `scorer=wccn` this is the linear template model."""

from collections.abc import Sequence

from torch import Tensor, nn


class Template(nn.Module):
    """Keeps the `span` of the window, given as fractions of it, less its mean. It has nothing to train."""

    def __init__(self, rows: int, steps: int, span: Sequence[float] = (0, 1)) -> None:
        super().__init__()
        self.start, self.stop = (round(fraction * steps) for fraction in span)
        if not 0 <= self.start < self.stop <= steps:
            raise ValueError("span must be two rising fractions from 0 to 1")

    def forward(self, x: Tensor) -> Tensor:
        part = x[:, :, self.start : self.stop].flatten(1)
        return part - part.mean(1, keepdim=True)
