"""Ways to cut a trace. A segmenter returns the times at which to read it, shape (segments, samples)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.distance import cdist

from ecgdl.baselines.trace import Trace
from ecgdl.frontend.filtering import sample_at
from ecgdl.frontend.normalize import normalize
from ecgdl.recording import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Segments:
    """Normalised stretches of a trace. `values` and `times_s` have shape (segments, samples)."""

    values: FloatArray
    times_s: FloatArray
    trace: Trace

    @classmethod
    def read(cls, trace: Trace, times_s: FloatArray) -> "Segments":
        """Stretches that are flat or reach beyond the recording are left out."""
        times_s = times_s[(times_s[:, 0] >= 0) & (times_s[:, -1] * trace.rate_hz < len(trace.signal))]
        if not len(times_s):
            return cls(times_s, times_s, trace)
        signal = torch.tensor(np.ascontiguousarray(trace.signal), dtype=torch.float32)
        positions = torch.from_numpy(times_s * trace.rate_hz)
        values = sample_at(signal, positions).float()
        varies = (values.amax(1) > values.amin(1)).numpy()
        return cls(normalize(values, trace.normalize).numpy()[varies], times_s[varies], trace)

    def take(self, rows: IntArray) -> "Segments":
        return Segments(self.values[rows], self.times_s[rows], self.trace)


def window(trace: Trace) -> FloatArray:
    """The front end's fixed window around each R peak."""
    before, after = (round(span_s * trace.rate_hz) for span_s in trace.window_s)
    return trace.beats_s[:, None] + np.arange(-before, after) / trace.rate_hz


def qrs(trace: Trace, samples: int = 30) -> FloatArray:
    """From the dip before R to the dip after it, each sought within 60 ms, resampled. Cui et al., 2.3."""
    offsets_s = np.arange(0.02, 0.06, 1 / trace.rate_hz)
    ends = []
    for side in (-1, 1):
        index = np.round((trace.beats_s[:, None] + side * offsets_s) * trace.rate_hz).astype(int)
        ends.append(trace.beats_s + side * offsets_s[trace.signal.take(index, mode="clip").argmin(1)])
    return _spans(ends[0], ends[1], samples)


def beat(trace: Trace, samples: int = 300) -> FloatArray:
    """Between the midpoints of the two RR intervals, resampled. Cui et al., 2.4."""
    before_s, after_s = trace.intervals_s()
    return _spans(trace.beats_s - before_s / 2, trace.beats_s + after_s / 2, samples)


def rr(trace: Trace, samples: int = 200) -> FloatArray:
    """From one R peak to the next, resampled so that segments can be averaged. Ingale et al."""
    stops_s = trace.beats_s + trace.intervals_s()[1]
    next_s = trace.r_peaks_s.take(np.searchsorted(trace.r_peaks_s, trace.beats_s + 1e-3), mode="clip")
    return _spans(trace.beats_s, stops_s, samples)[np.abs(next_s - stops_s) < 1e-3]


def piecewise(trace: Trace) -> FloatArray:
    """PQ, QRS, ST and T, cut by heart rate and stretched to 450, 190, 110 and 50 ms. Cui et al., eqs. 2 to 6.

    Above 190 beats a minute the paper's T wave would end before it starts, so faster rates count as 190.
    """
    r_s, rr_s = trace.beats_s, np.maximum(trace.intervals_s()[1], 60 / 190)
    shift_s = 0.01 * (np.digitize(60 / rr_s, [65, 80, 95, 110, 125, 140]) - 1)
    edges_s = [r_s - 0.23 + shift_s, r_s - 0.09, r_s + 0.1, r_s + 0.1 + 0.08 * rr_s, r_s + 0.42 * rr_s]
    pieces = zip(edges_s, edges_s[1:], (0.45, 0.19, 0.11, 0.05), strict=False)
    return np.hstack([_spans(start, stop, round(span_s * trace.rate_hz)) for start, stop, span_s in pieces])


def sliding(trace: Trace, length_s: float = 0.8, step_s: float = 0.2) -> FloatArray:
    """Overlapping windows that need no R peaks."""
    starts_s = np.arange(0, len(trace.signal) / trace.rate_hz, step_s)
    return starts_s[:, None] + np.arange(round(length_s * trace.rate_hz)) / trace.rate_hz


def _spans(start_s: FloatArray, stop_s: FloatArray, samples: int) -> FloatArray:
    return start_s[:, None] + (stop_s - start_s)[:, None] * np.linspace(0, 1, samples)


def spread(values: FloatArray, count: int = 200) -> IntArray:
    """Rows at even steps through the recording."""
    return np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int)


def first(values: FloatArray, count: int = 10) -> IntArray:
    return np.arange(len(values))[:count]


def similar(values: FloatArray, count: int = 20) -> IntArray:
    """The rows with the least Euclidean distance to the others, of which at most 200 judge. Pereira et al."""
    return np.sort(cdist(values, values[spread(values)]).sum(1).argsort()[:count])


SEGMENTERS: dict[str, Callable[..., FloatArray]] = {
    function.__name__: function for function in (window, qrs, beat, rr, piecewise, sliding)
}
PICKERS: dict[str, Callable[..., IntArray]] = {"spread": spread, "first": first, "similar": similar}
