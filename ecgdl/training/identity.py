"""Training encoders to tell people apart."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecgdl.training.task import Task


class IdentityTask(Task):
    """Trains each `(encoder, head)` pair on the same batches, each by its own loss.

    Layers whose parameters are frozen also keep their batch statistics.

    Args:
        parts: The size of each corpus's stretch of a batch. Their losses are taken apart, since people of two
            corpora are easily told apart by their devices, and a third device's people then look alike.
    """

    def __init__(
        self, pairs: Sequence[tuple[nn.Module, nn.Module]], parts: Sequence[int] = (), **options: Any
    ) -> None:
        super().__init__(**options)
        self.parts = list(parts)
        self.encoders = nn.ModuleList(encoder for encoder, _ in pairs)
        self.heads = nn.ModuleList(head for _, head in pairs)

    def on_train_epoch_start(self) -> None:
        for layer in self.encoders.modules():
            if (parameters := list(layer.parameters())) and not any(p.requires_grad for p in parameters):
                layer.eval()

    def loss(self, inputs: Tensor, labels: Tensor) -> Tensor:
        parts, total = self.parts or [len(labels)], inputs.new_zeros(())
        for encoder, head in zip(self.encoders, self.heads, strict=True):
            embeddings = encoder(inputs).float()
            # Cosines in bf16 have two or three digits, too few for a margin or a low temperature.
            with torch.autocast(self.device.type, enabled=False):
                for own, people in zip(embeddings.split(parts), labels.split(parts), strict=True):
                    total = total + head(own, people, self.progress) * (len(own) / len(labels))
        return total / len(self.heads)

    def picture(self, inputs: Tensor, labels: Tensor) -> tuple[str, dict[str, Tensor]]:
        return "train/views", {"augmented": inputs}
