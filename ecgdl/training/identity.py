"""Training encoders to tell people apart."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecgdl.training.task import Task


class IdentityTask(Task):
    """Trains each `(encoder, head)` pair on the same batches, each by its own loss.

    Layers whose parameters are frozen also keep their batch statistics.
    """

    def __init__(self, pairs: Sequence[tuple[nn.Module, nn.Module]], **options: Any) -> None:
        super().__init__(**options)
        self.encoders = nn.ModuleList(encoder for encoder, _ in pairs)
        self.heads = nn.ModuleList(head for _, head in pairs)

    def on_train_epoch_start(self) -> None:
        for layer in self.encoders.modules():
            if (parameters := list(layer.parameters())) and not any(p.requires_grad for p in parameters):
                layer.eval()

    def loss(self, inputs: Tensor, labels: Tensor) -> Tensor:
        embeddings = [encoder(inputs) for encoder in self.encoders]
        # Cosines in bf16 have two or three digits, too few for a margin or a low temperature.
        with torch.autocast(self.device.type, enabled=False):
            losses = [
                head(e.float(), labels, self.progress) for head, e in zip(self.heads, embeddings, strict=True)
            ]
        return torch.stack(losses).mean()

    def picture(self, inputs: Tensor, labels: Tensor) -> tuple[str, dict[str, Tensor]]:
        return "train/views", {"augmented": inputs}
