"""The whole road from beats to an embedding: view, encoders, session compensation and pooling."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize as unit

from ecgdl.errors import UsageError
from ecgdl.frontend import Frontend
from ecgdl.frontend.normalize import normalize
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

    def encode(self, viewed: Tensor) -> Tensor:
        """The encoder's unit output, before session compensation."""
        return unit(self.encoder(viewed), dim=1)

    def forward(self, viewed: Tensor) -> Tensor:
        return self.gain * unit(self.projection(self.encode(viewed)), dim=1)


class Embedder(nn.Module):
    """Maps beats, shape (beats, samples), to unit embeddings, shape (beats, dim).

    `branches` gives for each encoder its spec under `model`, and its `weight`. Their embeddings are joined.
    A recording's beats are averaged in `runs` consecutive runs before they are encoded. Averaging takes out
    noise, while several runs keep some of the change from beat to beat, and both help.
    """

    def __init__(
        self,
        frontend: Frontend,
        view: Mapping[str, Any],
        branches: Sequence[Mapping[str, Any]],
        runs: int = 4,
    ) -> None:
        super().__init__()
        if runs < 1 or min(branch["weight"] for branch in branches) <= 0:
            raise UsageError("The number of runs to pool and the weight of every branch must be above 0.")
        self.runs, self.longest_run, self.normalize = int(runs), 64, frontend.normalize
        self.view = build_view(view, frontend.samples, frontend.rate_hz)
        _, self.rows, self.steps = self.view(torch.zeros(1, frontend.samples)).shape
        total = sum(branch["weight"] for branch in branches)
        built = [Branch(self.rows, self.steps, **{**b, "weight": b["weight"] / total}) for b in branches]
        self.branches = nn.ModuleList(built)
        self.dim = sum(branch.dim for branch in built)
        self._settings = {"view": dict(view), "branches": [dict(branch) for branch in branches], "runs": runs}

    def settings(self) -> dict[str, Any]:
        return self._settings

    def list_branches(self) -> list[Branch]:
        return [branch for branch in self.branches if isinstance(branch, Branch)]

    def forward(self, beats: Tensor) -> Tensor:
        viewed = self.view(beats)
        return torch.cat([branch(viewed) for branch in self.branches], 1)

    def pool(self, beats: Tensor) -> Tensor:
        """The embedding of one recording's beats, shape (dim,): the unit mean of its runs' embeddings."""
        sums = [self.forward(block).sum(0) for block in self.average(beats).split(256)]
        return unit(torch.stack(sums).sum(0), dim=0)

    def average(self, beats: Tensor) -> Tensor:
        """The mean of each run, normalised like a beat. A long recording gets more runs, not longer ones."""
        if len(beats) <= self.runs:
            return beats
        runs = beats.tensor_split(max(self.runs, (len(beats) - 1) // self.longest_run + 1))
        return normalize(torch.stack([run.mean(0) for run in runs]), self.normalize)
