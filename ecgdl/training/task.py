"""What every training task shares: the optimiser, its schedule, seeding and logging."""

import math

import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor

from ecgdl.data.module import Batch, step_seed
from ecgdl.errors import EcgdlError

LOG_EVERY = 25
WARM_UP = 0.1


class DivergedError(EcgdlError):
    """Training produced a number that is not finite."""


class Task(LightningModule):
    """AdamW with a linear warm-up and a cosine decay. A subclass gives `loss`, and may give `picture`."""

    tag = "train"
    betas = (0.9, 0.999)

    def __init__(self, lr: float = 4e-3, weight_decay: float = 0.05, seed: int = 0) -> None:
        super().__init__()
        self.lr, self.weight_decay, self.seed = lr, weight_decay, seed
        self.total_steps = 1

    @property
    def progress(self) -> float:
        return self.global_step / self.total_steps

    def loss(self, inputs: Tensor, labels: Tensor) -> Tensor:
        raise NotImplementedError

    def picture(self, inputs: Tensor, labels: Tensor) -> tuple[str, dict[str, Tensor]] | None:
        """A tag for TensorBoard, and views to draw over each other there, each shaped like `inputs`."""
        return None

    def training_step(self, batch: Batch, batch_index: int) -> Tensor:
        # Dropout and noise then depend on the step alone, so a resumed run repeats them.
        torch.default_generator.manual_seed(step_seed(self.seed, self.global_step, self.global_rank, 1))
        loss = self.loss(*batch)
        if self.trainer.strategy.reduce_boolean_decision(not math.isfinite(value := loss.item()), all=False):
            raise DivergedError(f"The loss is no longer finite at step {self.global_step}.")
        if self.logger and self.global_step % LOG_EVERY == 0:
            self.logger.log_metrics({f"{self.tag}/loss": value}, self.global_step)
        return loss

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        self.total_steps = total = max(1, int(self.trainer.estimated_stepping_batches))

        def share(step: int) -> float:
            return min((step + 1) / (WARM_UP * total), (1 + math.cos(math.pi * step / total)) / 2)

        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        fused = self.device.type in ("cpu", "cuda")
        optimizer = torch.optim.AdamW(
            trained, self.lr, self.betas, weight_decay=self.weight_decay, fused=fused
        )
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, share)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}
