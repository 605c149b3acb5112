"""Samples of what a task sees and makes, for TensorBoard."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pytorch_lightning import Callback, Trainer
from torch import Tensor

COLUMNS = 5


def draw(views: Mapping[str, Tensor]) -> np.ndarray:
    """An RGB image with one row for each named batch of views, shape (examples, rows, steps)."""
    figure = Figure(figsize=(2 * COLUMNS, 1.6 * len(views)), dpi=80)
    grid = figure.subplots(len(views), COLUMNS, squeeze=False, sharey="col")
    figure.subplots_adjust(0.03, 0.03, 0.99, 0.97, 0.05, 0.05)
    for (name, batch), axes in zip(views.items(), grid, strict=True):
        axes[0].set_ylabel(name)
        for view, axis in zip(batch.float().cpu().numpy(), axes, strict=False):
            axis.set(xticks=[], yticks=[])
            if len(view) == 1:
                axis.plot(view[0], linewidth=1)
            else:
                axis.imshow(view, aspect="auto", cmap="magma")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


class Pictures(Callback):
    """Logs the task's picture of the first batch when training ends."""

    def on_train_end(self, trainer: Trainer, task: Any) -> None:
        if not trainer.is_global_zero:
            return
        batch = trainer.datamodule.batch(0)  # type: ignore[attr-defined]
        with torch.no_grad():
            picture = task.eval().picture(*(part[:COLUMNS].to(task.device) for part in batch))
        task.train()
        if picture:
            writer = trainer.logger.experiment  # type: ignore[union-attr]
            writer.add_image(picture[0], draw(picture[1]), trainer.global_step, dataformats="HWC")
