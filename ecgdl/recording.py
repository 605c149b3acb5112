"""One lead of one recording, whatever file it came from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating]
IntArray = NDArray[np.integer]

MIN_RATE_HZ = 100.0
MAX_RATE_HZ = 5000.0


@dataclass(frozen=True, eq=False)
class Recording:
    """An evenly sampled single-lead ECG.

    `signal` has shape (samples,), is in millivolts where the file states its unit, and is NaN in gaps.
    `source` names the file in messages. Nothing else from a file's header is kept, so names and birth
    dates cannot travel further.
    """

    signal: FloatArray
    rate_hz: float
    lead: str | None = None
    source: str = "recording"

    @property
    def duration_s(self) -> float:
        return len(self.signal) / self.rate_hz
