"""A front end with steps from SciPy, PyWavelets or NeuroKit2. It cannot be scripted."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgdl.errors import choose
from ecgdl.frontend import detect
from ecgdl.frontend.pipeline import Frontend

NEUROKIT_DETECTORS = (
    "neurokit",
    "pantompkins1985",
    "hamilton2002",
    "christov2004",
    "elgendi2010",
    "engzeemod2012",
    "kalidas2017",
    "nabian2018",
    "rodrigues2021",
)


class BorrowingFrontend(Frontend):
    """Runs `denoise` (names, or mappings with `name` and options) first, and finds beats with `detector`."""

    def __init__(self, detector: str, denoise: Sequence[str | Mapping[str, Any]], **settings: Any) -> None:
        super().__init__(**settings)
        choose("detector", detector, dict.fromkeys(("builtin", *NEUROKIT_DETECTORS)))
        self.detector = detector
        self.denoise = [{"name": step} if isinstance(step, str) else dict(step) for step in denoise]
        self.denoisers = [_denoiser(**step) for step in self.denoise]

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "detector": self.detector, "denoise": self.denoise}

    def _filter(self, signal: Tensor, rate_hz: float) -> tuple[Tensor, float]:
        samples = signal.double().numpy()
        for denoiser in self.denoisers:
            samples = denoiser(samples, rate_hz)
        return super()._filter(torch.tensor(np.ascontiguousarray(samples), dtype=torch.float32), rate_hz)

    def _find_complexes(self, clean: Tensor, envelope: Tensor, hop: int, rate_hz: float) -> Tensor:
        own = super()._find_complexes(clean, envelope, hop, rate_hz)
        if self.detector == "builtin" or len(own) == 0:
            return own
        import neurokit2

        # NeuroKit2's detectors expect an upright lead, and raise IndexError when they find no beat.
        upright = detect.find_polarity(clean, own, rate_hz) * clean.double().numpy()
        try:
            with warnings.catch_warnings(action="ignore"):
                cleaned = neurokit2.ecg_clean(upright, round(rate_hz), method=_cleaner(self.detector))
                found = neurokit2.ecg_findpeaks(cleaned, round(rate_hz), method=self.detector)["ECG_R_Peaks"]
        except (IndexError, ValueError):
            return own[:0]
        # Some of them mark the QRS 40 to 70 ms late.
        marks = (torch.tensor(np.asarray(found), dtype=torch.long) // hop).clamp(0, len(envelope) - 1)
        reach = round(0.12 * rate_hz / hop)
        centres = marks + detect.around(envelope, marks, reach, reach).argmax(1) - reach
        return centres.clamp(0, len(envelope) - 1).unique() * hop


def _cleaner(detector: str) -> str:
    has_own = ("pantompkins1985", "hamilton2002", "elgendi2010", "engzeemod2012")
    return detector if detector in has_own else "neurokit"


def _denoiser(name: str, **options: Any) -> partial:
    from ecgdl.frontend.denoise import DENOISERS

    return partial(choose("denoiser", name, DENOISERS), **options)
