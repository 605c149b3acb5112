"""Gaps, flat stretches and clipping, which cost only the beats they touch."""

import torch
from torch import Tensor


def flat_stretches(signal: Tensor, rate_hz: float) -> Tensor:
    """True where the signal keeps one value for 0.4 s or more, as when an electrode is off."""
    length = round(0.4 * rate_hz)
    # Any such stretch holds three equal samples a third of that apart, which is cheap to rule out.
    sparse = signal[:: max(1, int(length) // 3)]
    if not bool(((sparse[2:] == sparse[1:-1]) & (sparse[2:] == sparse[:-2])).any()):
        return torch.zeros_like(signal, dtype=torch.bool)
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


def repair(signal: Tensor, rate_hz: float) -> tuple[Tensor, Tensor]:
    """A finite signal, and the sorted indices of the samples that are missing, flat or at the rails."""
    missing = flat_stretches(signal, rate_hz)
    if not bool(signal.sum().isfinite()):
        missing = missing | ~signal.isfinite()
    if bool(missing.any()):
        signal = bridge(signal, missing)
    low, high = torch.aminmax(signal)
    return signal, (missing | (signal == low) | (signal == high)).nonzero()[:, 0]


def is_whole(damaged: Tensor, start_s: Tensor, stop_s: Tensor, rate_hz: float) -> Tensor:
    """Which stretches hold no more than 12 ms of damage, which bridging makes up for."""
    count = torch.searchsorted(damaged, stop_s * rate_hz) - torch.searchsorted(damaged, start_s * rate_hz)
    return count <= max(2.0, 0.012 * rate_hz)
