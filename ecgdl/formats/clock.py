"""From a column of times to a sampling rate and evenly spaced samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ecgdl.errors import InputError
from ecgdl.formats import limits
from ecgdl.formats.stream import gap
from ecgdl.recording import FloatArray, IntArray

BRIDGED_S = 0.02  # A longer hole could hide much of a QRS complex.
BURST_S = 0.1
BREAK_S = 1.0  # The gap that stands in where the clock jumps back.


@dataclass(frozen=True)
class Pace:
    """How a time column advances.

    Attributes:
        longest: Any longer step is a gap.
        bursts: Many samples share a time, because they were stamped on arrival or by a coarse clock.
    """

    period: float
    longest: float
    bursts: bool


def measure(times_s: FloatArray) -> Pace | None:
    """None if the times do not advance."""
    steps = np.diff(times_s)
    if not len(steps) or (typical := float(np.median(steps))) < 0:
        return None
    pauses = np.flatnonzero(steps > 5 * typical)
    if len(pauses) > 2 and _in_bursts(times_s, pauses):
        between, counts = np.diff(times_s[pauses + 1]), np.diff(pauses)
        longest = 3.5 * float(np.percentile(between, 75, method="lower"))
        middle = float(np.median(between))
        usual = between <= min(longest, middle + max(0.5, middle / 2))
        period = float(between[usual].sum() / counts[usual].sum())
        return Pace(period, float(between[usual].max()) * 1.25, bursts=True) if period > 0 else None
    if typical == 0:
        return None
    longest = max(3.5 * typical, BRIDGED_S)
    regular = np.abs(steps) <= longest
    run = max(np.split(times_s, np.flatnonzero(~regular) + 1), key=len)
    steady = np.abs(steps - typical) < 0.01 * typical
    # Where most steps are equal and the rest are not rounding, the rest are lost rows.
    period = float(steps[steady if steady.mean() > 0.6 and not _is_even(run) else regular].mean())
    return Pace(period, longest, bursts=False) if period > 0 else None


def _in_bursts(times_s: FloatArray, pauses: IntArray) -> bool:
    """Whether most samples lie in runs, between pauses, that are too short to be stretches of a recording."""
    starts, stops = np.r_[0, pauses + 1], np.r_[pauses, len(times_s) - 1]
    short = times_s[stops] - times_s[starts] < BURST_S
    return bool((stops - starts + 1)[short].sum() > len(times_s) / 2)


def _is_even(times_s: FloatArray) -> bool:
    """Whether these are the times of an even clock, rounded to some digit."""
    steps = np.diff(times_s)
    if len(steps) < 2:
        return True
    slack = 0.02 * abs(steps.mean())
    short, long = steps < steps.min() + slack, steps > steps.max() - slack
    if np.ptp(steps) <= slack:
        return True
    drift = np.abs(times_s - np.linspace(times_s[0], times_s[-1], len(times_s))).max()
    return bool((short | long).all() and min(short.sum(), long.sum()) > 2 and drift <= np.ptp(steps) + slack)


def rate_of(pace: Pace) -> float:
    rate_hz = 1 / pace.period
    return (
        float(np.round(rate_hz)) if abs(rate_hz - np.round(rate_hz)) < 2e-4 * rate_hz else round(rate_hz, 3)
    )


def evenly(
    source: str, chunks: Iterator[tuple[FloatArray, FloatArray]], pace: Pace, rate_hz: float
) -> Iterator[FloatArray]:
    """Turn (times in seconds, values) into samples at `rate_hz`, with NaN in the gaps."""
    last: tuple[float, float] | None = None
    due_s, running = None, False
    for times, values in chunks:
        if last:
            times, values = np.r_[last[0], times], np.r_[last[1], values]
        if not len(times):
            continue
        cuts = np.flatnonzero(np.abs(np.diff(times)) > pace.longest) + 1
        # A time that stands alone between two jumps is a damaged cell or a row of totals.
        runs = [slice(a, b) for a, b in pairwise([0, *cuts, len(times)]) if b - a > 1]
        limits.check_length(
            source, np.diff(times[[run.start for run in runs]]).clip(0).sum() * rate_hz, rate_hz
        )
        for run in runs:
            run_s, continues = times[run], running and run.start == 0
            if due_s is not None and not continues:
                missing = (run_s[0] - due_s if run_s[0] > due_s - pace.longest else BREAK_S) * rate_hz
                limits.check_length(source, missing, rate_hz)
                yield from gap(max(1, round(missing)))
            if due_s is None or not continues:
                due_s = run_s[0]
            if _in_step(source, run_s, pace, rate_hz):
                yield values[run][int(continues) :]
                due_s = run_s[-1] + 1 / rate_hz
            else:
                count = max(0, int(np.floor((run_s[-1] - due_s) * rate_hz + 1.05)))
                yield np.interp(due_s + np.arange(count) / rate_hz, np.maximum.accumulate(run_s), values[run])
                due_s += count / rate_hz
        running = runs[-1].stop == len(times) if runs else running and len(times) == 1
        last = times[-1], values[-1]


def _in_step(source: str, run_s: FloatArray, pace: Pace, rate_hz: float) -> bool:
    """Whether the samples are evenly spaced as they stand, whatever their times say in detail."""
    duration_s = len(run_s) / rate_hz
    drift_s = np.abs(run_s - run_s[0] - np.arange(len(run_s)) / rate_hz).max()
    if not pace.bursts:
        return drift_s <= 0.9 / rate_hz + 5e-4 * duration_s and _is_even(run_s)
    if drift_s > 2 * pace.longest + 0.05 * duration_s:
        raise InputError(
            f"{source}: the timestamps are too coarse and irregular to give one sampling rate. "
            "Remove the time column and pass --rate."
        )
    return True
