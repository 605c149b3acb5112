"""Gaps, flat stretches and clipping, which cost only the beats they touch."""

import math

import torch
from torch import Tensor


def flat_stretches(signal: Tensor, length: int) -> Tensor:
    """True where the signal keeps one value for `length` samples or more, as when an electrode is off."""
    _, run, run_lengths = torch.unique_consecutive(signal, return_inverse=True, return_counts=True)
    return run_lengths[run] >= length


def bridge(signal: Tensor, missing: Tensor) -> Tensor:
    """Draw straight lines across the missing samples."""
    known = (~missing).nonzero()[:, 0]
    if len(known) == 0:
        return torch.zeros_like(signal)
    passed = (~missing).cumsum(0)
    left, right = known[(passed - 1).clamp_min(0)], known[passed.clamp_max(len(known) - 1)]
    share = (torch.arange(len(signal), device=signal.device) - left) / (right - left).clamp_min(1)
    return torch.lerp(signal[left], signal[right], share.to(signal.dtype))


def repair(signal: Tensor, rate_hz: float) -> tuple[Tensor, float, Tensor]:
    """The signal made finite and scaled to run from -1 to 1, and that scale, which is 0 if it is flat.

    Third come the sorted indices of the samples that are missing, flat for 0.4 s, or at the rails.
    """
    signal = signal if signal.dtype == torch.float32 else signal.double()
    low, high = torch.aminmax(signal)
    flat = int(0.4 * rate_hz + 0.5)
    # A flat stretch holds five equal samples a fifth of it apart, which is cheap to rule out.
    moves = signal[:: flat // 5].diff().abs()
    missing: Tensor | None = None
    if (
        not math.isfinite(float(high) - float(low))
        or len(moves) < 4
        or float(moves.unfold(0, 4, 1).sum(1).min()) == 0
    ):
        missing = flat_stretches(signal, flat) | ~signal.isfinite()
        signal = bridge(signal.double(), missing)
        low, high = torch.aminmax(signal)
    scale = float(high) / 2 - float(low) / 2
    scaled = (signal - (float(high) / 2 + float(low) / 2)).div_(scale if scale > 0 else 1.0).float()
    damaged = (signal == low).logical_or_(signal == high)
    return scaled, scale, (damaged if missing is None else damaged | missing).nonzero()[:, 0]


def is_whole(damaged: Tensor, start_s: Tensor, stop_s: Tensor, rate_hz: float) -> Tensor:
    """Which stretches hold no more than 12 ms of damage, which bridging makes up for."""
    most = max(2.0, 0.012 * rate_hz)
    if len(damaged) <= most:
        return torch.ones_like(start_s, dtype=torch.bool)
    return (
        torch.searchsorted(damaged, stop_s * rate_hz) - torch.searchsorted(damaged, start_s * rate_hz) <= most
    )
