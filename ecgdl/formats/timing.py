"""Which column of a table or array tells the time, and in which unit."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ecgdl.errors import InputError
from ecgdl.formats import clock
from ecgdl.formats.leads import lead_name, words
from ecgdl.formats.stream import rates_agree, settle_rate
from ecgdl.recording import MAX_RATE_HZ, MIN_RATE_HZ, FloatArray

TIME = re.compile(
    r"time|zeit|temps|tiempo|tempo\b|tijd|czas|время|时间|時間|elapsed|\b(?:t|ts|tm|tid|epoch)\b"
)
COUNTER = re.compile(r"(?:unnamed \d+|index|idx|samples?(?: \w+)?|n|no|nr|row|#|count(?:er)?|seq|frame)")
SECONDS = {
    "ns|nanos|nanose[ck]\\w*": 1e-9,
    "us|μs|usec|micros|mi[ck]rose[ck]\\w*": 1e-6,
    "ms|msecs?|millis|millise[ck]\\w*|мс": 1e-3,
    "s|secs?|se[ck][ou]nd\\w*|sek|с": 1.0,
    "min|minutes?": 60.0,
    "h|hours?": 3600.0,
}
FEW_ROWS = 50
HOUR_S = 3600


@dataclass(frozen=True)
class Timing:
    """The column at `position` counts `unit_s` seconds. `wraps` marks a time of day."""

    position: int
    unit_s: float
    pace: clock.Pace
    rate_hz: float
    wraps: bool

    def evenly(self, source: str, chunks: Iterator[tuple[FloatArray, FloatArray]]) -> Iterator[FloatArray]:
        return clock.evenly(source, _seconds(chunks, self.unit_s, self.wraps), self.pace, self.rate_hz)


def _seconds(
    chunks: Iterator[tuple[FloatArray, FloatArray]], unit_s: float, wraps: bool
) -> Iterator[tuple[FloatArray, FloatArray]]:
    last, elapsed = None, 0.0
    for times, values in chunks:
        known = np.abs(times) < 1e30
        times, values = times[known], np.where(np.isfinite(values), values, np.nan)[known]
        if len(times):
            steps = np.diff(times, prepend=times[0] if last is None else last)
            if wraps:  # Midnight, one o'clock and the end of summer time all set a clock back by whole hours.
                steps = np.where(steps < -HOUR_S / 2, steps % HOUR_S, steps)
            counted = elapsed + np.cumsum(steps)
            last, elapsed = times[-1], counted[-1]
            yield counted * unit_s, values


def _stated_unit_s(label: str) -> float | None:
    text = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label))
    return next((unit_s for names, unit_s in SECONDS.items() if re.search(rf"\b(?:{names})\b", text)), None)


def _named_time(label: str) -> bool:
    text = words(label)
    named = TIME.search(text) or any(re.fullmatch(names, text) for names in SECONDS)
    return bool(named) and (not lead_name(label) or "stamp" in text or text.endswith("time"))


def _steps(values: FloatArray) -> FloatArray:
    return np.diff(values[np.abs(values) < 1e30])


def is_axis(label: str, values: FloatArray) -> bool:
    """Whether a column counts time or rows, by its label or because it only ever rises."""
    steps = _steps(values)
    rises = len(steps) > 1 and (steps < 0).mean() < 0.002 and (steps > 0).mean() > 0.02
    if lead_name(label) and words(label) != "i":
        return _named_time(label)
    return _named_time(label) or bool(rises and (len(steps) >= FEW_ROWS or (steps > 0).all()))


def find_timing(
    source: str,
    axes: Mapping[int, tuple[str, FloatArray]],
    stamps: set[int],
    stated_hz: float | None,
    given_hz: float | None,
) -> Timing | None:
    """The best of the columns that `is_axis` or that hold timestamps. None if none tells the time."""
    timings, counters, refusal = [], [], None
    for position, (label, values) in axes.items():
        steps = _steps(values)
        wraps = position in stamps
        unit_s = 1.0 if wraps else _stated_unit_s(label)
        # Steps of 1 could be rows, milliseconds or seconds, unless they count milliseconds since 1970.
        by_one = len(steps) and np.median(steps) == 1 and not 1e12 < np.nanmax(values) < 1e13
        if unit_s is None and by_one:
            counters.append((position, values))
        elif wraps or _named_time(label) or not COUNTER.fullmatch(words(label)):
            if len(steps) and np.median(steps) < 0:
                raise InputError(
                    f"{source}: time runs backwards in column {position}. Sort the rows by time."
                )
            timing = _timing(position, values, unit_s, wraps)
            if timing and (wraps or _named_time(label) or _in_range(timing.rate_hz)):
                # An unnamed column is trusted only where it leads the row or keeps perfect time.
                if wraps or _named_time(label) or position == 0 or np.ptp(steps) < 0.5 * np.median(steps):
                    timings.append(timing)
            elif _named_time(label) and len(steps) > FEW_ROWS:
                refusal = f"{source}: the times in column {position} do not advance."
    if timings:
        # A phone stamps samples as they arrive, while the sensor's own clock is even.
        best = min(timings, key=lambda t: (not _in_range(t.rate_hz), t.pace.bursts, t.wraps))
        if stated_hz and not rates_agree(stated_hz, best.rate_hz):
            raise InputError(
                f"{source}: the header states {stated_hz:g} Hz, but the times in column {best.position} give "
                f"{best.rate_hz:g} Hz. Correct or remove the one that is wrong."
            )
        settle_rate(source, best.rate_hz, given_hz)
        return best
    if not (stated_hz or given_hz):
        if refusal:
            raise InputError(f"{refusal} Pass the sampling rate with --rate.")
        return None
    rate_hz = settle_rate(source, stated_hz, given_hz)
    # Rows that were deleted from a numbered table are gaps. A counter that starts again is no clock.
    position = next((position for position, values in counters if (_steps(values) > 0).all()), None)
    pace = clock.Pace(1 / rate_hz, clock.BRIDGED_S, bursts=False)
    return None if position is None else Timing(position, 1 / rate_hz, pace, rate_hz, wraps=False)


def _in_range(rate_hz: float) -> bool:
    return 0.9 * MIN_RATE_HZ <= rate_hz <= 1.1 * MAX_RATE_HZ


def _timing(position: int, values: FloatArray, unit_s: float | None, wraps: bool) -> Timing | None:
    """Units lie a factor of 1,000 apart and usable rates within a factor of 50, so at most one unit fits."""
    found = []
    for unit in [unit_s] if unit_s else [1.0, 1e-3, 1e-6, 1e-9]:
        for times_s, _ in _seconds(iter([(values, values)]), unit, wraps):
            if (pace := clock.measure(times_s)) and pace.period > 1e-12:
                found.append(Timing(position, unit, pace, clock.rate_of(pace), wraps))
        if found and _in_range(found[-1].rate_hz):
            return found[-1]
    return found[0] if found else None
