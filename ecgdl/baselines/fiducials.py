"""Fiducial points from NeuroKit2's delineators, and the amplitudes and intervals that they give."""

import warnings
from functools import lru_cache

import numpy as np

from ecgdl.baselines.segments import Segments
from ecgdl.baselines.trace import Trace
from ecgdl.errors import choose
from ecgdl.recording import FloatArray

BEFORE_R = ("P_Onsets", "P_Peaks", "P_Offsets", "R_Onsets", "Q_Peaks")
FROM_R = ("R_Peaks", "S_Peaks", "R_Offsets", "T_Onsets", "T_Peaks", "T_Offsets")
DELINEATORS = ("prominence", "dwt", "cwt", "peak")


@lru_cache(maxsize=1)
def delineate(trace: Trace, method: str = "prominence") -> dict[str, FloatArray]:
    """Sorted times of each kind of point, in seconds. A kind that was not found has none."""
    import neurokit2

    choose("delineator", method, dict.fromkeys(DELINEATORS))
    peaks = np.round(trace.r_peaks_s * trace.rate_hz).astype(int)
    try:
        with warnings.catch_warnings(action="ignore"):
            _, found = neurokit2.ecg_delineate(
                trace.signal.astype(float), peaks, round(trace.rate_hz), method
            )
    except (IndexError, KeyError, ValueError, ZeroDivisionError):  # How NeuroKit2 fails on few or odd beats.
        found = {}
    times_s = {
        kind: np.array(found.get(f"ECG_{kind}", []), float) / trace.rate_hz for kind in BEFORE_R + FROM_R
    }
    return {kind: np.sort(at[np.isfinite(at)]) for kind, at in times_s.items()} | {"R_Peaks": trace.r_peaks_s}


def fiducial(segments: Segments, delineator: str = "prominence") -> FloatArray:
    """Where in each segment the eleven points lie, then the heights of P, Q, R, S and T.

    Places count samples, so they are intervals from R in a fixed window and shares of the cycle from R to R,
    where the points before R are the next beat's. A point outside its segment stands at the edge. One that
    was not found takes the recording's median, and the result is NaN if the recording has none at all.
    """
    points, r_peaks_s = delineate(segments.trace, delineator), segments.trace.r_peaks_s
    slack_s, index = 1e-3, np.arange(segments.values.shape[1])
    first_r = _next(r_peaks_s, segments.times_s[:, 0] - slack_s, np.inf)
    last_r = -_next(-r_peaks_s[::-1], -segments.times_s[:, -1] - slack_s, np.inf)
    times_s = np.column_stack(
        [-_next(-points[kind][::-1], -last_r, 0.4) for kind in BEFORE_R]
        + [_next(points[kind], first_r, 0.7) for kind in FROM_R]
    )
    places = np.array([np.interp(at, own, index) for at, own in zip(times_s, segments.times_s, strict=True)])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        places = np.where(np.isnan(places), np.nanmedian(places, 0), places)
    peaks = places[:, [kind.endswith("Peaks") for kind in BEFORE_R + FROM_R]]
    heights = [np.interp(at, index, own) for at, own in zip(peaks, segments.values, strict=True)]
    return np.hstack([places, heights])


def _next(points: FloatArray, starts: FloatArray, reach: float) -> FloatArray:
    """The first of the sorted points at or after each start; NaN if there is none within reach."""
    found = np.append(points, np.nan)[np.searchsorted(points, starts)]
    return np.where(found - starts <= reach, found, np.nan)
