"""Which beats to keep, and whether there is an ECG at all."""

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d


def unit(vectors: Tensor) -> Tensor:
    return vectors / torch.linalg.vector_norm(vectors, 2, [-1], True).clamp_min_(1e-12)


def steady_count(intervals: Tensor) -> Tensor:
    """How many intervals along the last axis lie within 15% of their median, that one aside."""
    return ((intervals / intervals.median(-1, keepdim=True).values - 1).abs() < 0.15).sum(-1) - 1


def in_clear_run(complexes: Tensor, intervals: Tensor) -> Tensor:
    """Which QRS complexes, shape (beats, samples), belong to a run that noise would not produce.

    Electrode motion makes bumps that look like beats, but they are neither as alike nor as evenly spaced
    as real ones. A run of nine counts if its shapes are alike and evenly spaced; a rhythm that holds
    throughout needs less likeness. Without a rhythm, as with fibrillation or frequent ectopic beats, five of
    the nine must be all but equal.
    """
    length = min(9, len(complexes))
    shapes = unit(complexes)
    runs = (shapes @ shapes.T).unfold(0, length, 1).unfold(1, length, 1).diagonal().permute(2, 0, 1)
    clear = (runs > 0.97).sum(2).amax(1) >= 5
    if not bool(clear.all()):
        with_sum = runs.sum(2)
        cosine_squared = with_sum.median(1).values.clamp_min(0).square() / with_sum.sum(1)
        # Each complex is part of the mean it is compared with, which flatters short runs.
        alike = ((cosine_squared * length - 1) / (length - 1)).clamp_min(0).sqrt()
        steady = steady_count(intervals.unfold(0, length - 1, 1)) / max(5, length - 2)
        sustained = len(intervals) >= 15 and int(steady_count(intervals)) >= 0.75 * len(intervals)
        clear = clear | (alike + 0.15 * steady >= (0.95 if sustained else 1.035))
        return (
            max_pool1d(torch.constant_pad_nd(clear.float(), [length - 1, length - 1])[None], length, 1)[0] > 0
        )
    return clear.new_ones(len(complexes))


def is_typical(windows: Tensor, clear: Tensor) -> Tensor:
    """Which windows differ from the median clear one by no more than is usual among those."""
    tilt = unit(torch.linspace(-1, 1, windows.shape[1], device=windows.device))
    level = windows - windows.mean(1, keepdim=True)
    shapes, rows = unit(level.addr_(level @ tilt, tilt, alpha=-1)), clear.nonzero()[:, 0]
    correlation = shapes @ unit(shapes.index_select(0, rows).median(0).values)
    usual = 1 - float(correlation.index_select(0, rows).median())
    return correlation >= max(0.5, 1 - max(0.03, 3 * usual))


def name_the_noise(signal: Tensor, rate_hz: float) -> str:
    """The cause and remedy for a signal without heartbeats."""
    power = torch.fft.rfft(signal - signal.mean()).abs().square()
    from_mains_hz = (
        (torch.arange(len(power), device=signal.device) * (rate_hz / len(signal)) - 55).abs() - 5
    ).abs()
    if float(power[from_mains_hz < 1].sum()) > 0.5 * float(power.sum()):
        return "it holds mains hum and no heartbeats. Check that the electrodes touch the skin"
    return "it holds noise or motion and no clear heartbeats. Check the electrodes, the rate and the lead"
