"""Encoders as a user might write them, each awkward for an export in its own way."""

import numpy as np
import torch
from torch import nn


class Plain(nn.Module):
    def __init__(self, rows, steps):
        super().__init__()

    def forward(self, x):
        return x.flatten(1)


class RunningMaximum(Plain):
    def forward(self, x):
        return x.flatten(1).cummax(1).values


class ThroughNumPy(Plain):
    def forward(self, x):
        return torch.from_numpy(np.abs(x.flatten(1).numpy()))


class BranchesOnBatch(Plain):
    def forward(self, x):
        return x.flatten(1) if x.shape[0] == 2 else x.flatten(1).abs()


class Forgiving(Plain):
    def forward(self, x):
        try:
            return x.flatten(1)
        except IndexError:
            return x
