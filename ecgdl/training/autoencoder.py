"""Training an encoder without labels, as the first half of a denoising autoencoder. Vincent et al. 2008."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from ecgdl.training.task import Task


class AutoencoderTask(Task):
    """Restores a view from a copy with noise and a blanked stretch. The bottleneck is the embedding.

    Args:
        shape: Rows and steps of the view.
        noise: The largest standard deviation of the noise, relative to the view's.
        blank: The share of the steps that is blanked.
    """

    tag = "autoencoder"

    def __init__(
        self,
        encoder: nn.Module,
        shape: tuple[int, int],
        dim: int,
        noise: float = 0.3,
        blank: float = 0.05,
        hidden: int = 256,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.encoder, self.noise, self.blank = encoder, noise, blank
        self.decoder = nn.Sequential(
            nn.Linear(dim, hidden), nn.GELU(), nn.Linear(hidden, shape[0] * shape[1]), nn.Unflatten(1, shape)
        )

    def corrupt(self, inputs: Tensor) -> Tensor:
        level, centre = torch.rand(2, len(inputs), 1, 1, device=inputs.device)
        kept = (torch.linspace(0, 1, inputs.shape[-1], device=inputs.device) - centre).abs() > self.blank / 2
        return (inputs + self.noise * inputs.std() * level * torch.randn_like(inputs)) * kept

    def loss(self, inputs: Tensor, labels: Tensor) -> Tensor:
        return mse_loss(self.decoder(self.encoder(self.corrupt(inputs))), inputs) / inputs.var()

    def picture(self, inputs: Tensor, labels: Tensor) -> tuple[str, dict[str, Tensor]]:
        corrupted = self.corrupt(inputs)
        restored = self.decoder(self.encoder(corrupted))
        return "autoencoder/reconstructions", {
            "corrupted": corrupted,
            "original": inputs,
            "restored": restored,
        }
