"""The whole road from beats to an embedding: view, encoders, session compensation and pooling."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize as unit

from ecgdl.errors import UsageError
from ecgdl.frontend import Frontend
from ecgdl.models import build_encoder, build_view
from ecgdl.scoring.compensation import Projection


class Branch(nn.Module):
    """One encoder, and its share `weight` of the joined embedding's cosine.

    `shrinkage`, unless 0, takes the place of the scorer's when this branch is compensated.
    """

    def __init__(
        self, rows: int, steps: int, model: Mapping[str, Any], weight: float, shrinkage: float = 0
    ) -> None:
        super().__init__()
        self.encoder = build_encoder(model, rows, steps)
        try:
            with torch.no_grad():
                _, self.dim = self.encoder.eval()(torch.zeros(2, rows, steps)).shape
        except (RuntimeError, ValueError, AttributeError) as error:
            raise UsageError(
                f"The encoder {model['name']} does not map (batch, {rows}, {steps}) to (batch, dim): "
                f"{error}. Change its options or the view."
            ) from error
        self.encoder.train()
        self.projection = Projection(self.dim)
        self.gain, self.shrinkage = float(weight) ** 0.5, float(shrinkage)


class Embedder(nn.Module):
    """Maps beats, shape (beats, samples), to unit embeddings, shape (beats, dim).

    `branches` gives for each encoder its spec under `model`, and its `weight`. Their embeddings are joined.
    """

    def __init__(
        self, frontend: Frontend, view: Mapping[str, Any], branches: Sequence[Mapping[str, Any]]
    ) -> None:
        super().__init__()
        if min(branch["weight"] for branch in branches) <= 0:
            raise UsageError("The weight of every branch must be above 0.")
        self.view = build_view(view, frontend.samples, frontend.rate_hz)
        _, self.rows, self.steps = self.view(torch.zeros(1, frontend.samples)).shape
        total = sum(branch["weight"] for branch in branches)
        built = [Branch(self.rows, self.steps, **{**b, "weight": b["weight"] / total}) for b in branches]
        self.branches = nn.ModuleList(built)
        self.dim = sum(branch.dim for branch in built)
        self._settings = {"view": dict(view), "branches": [dict(branch) for branch in branches]}

    def settings(self) -> dict[str, Any]:
        return self._settings

    def forward(self, beats: Tensor) -> Tensor:
        return self.join(self.encode(beats))

    def pool(self, beats: Tensor) -> Tensor:
        """The embedding of one recording's beats, shape (dim,).

        Encoding each beat and then averaging tells people apart better than encoding their mean.
        """
        total = torch.stack([self.encode(block).sum(0) for block in beats.split(256)]).sum(0, keepdim=True)
        return self.join(total)[0]

    def encode(self, beats: Tensor) -> Tensor:
        """Each encoder's unit output, side by side, before session compensation."""
        viewed = self.view(beats)
        return torch.cat([unit(branch.encoder(viewed), dim=1) for branch in self.branches], 1)

    def join(self, encoded: Tensor) -> Tensor:
        parts: list[Tensor] = []
        start = 0
        for branch in self.branches:
            own = unit(encoded[:, start : start + branch.dim], dim=1)
            parts.append(branch.gain * unit(branch.projection(own), dim=1))
            start += branch.dim
        return torch.cat(parts, 1)
