"""A simulated ECG: each beat is a sum of Gaussian waves, after McSharry et al. 2003."""

from dataclasses import dataclass

import numpy as np

from ecgdl.recording import FloatArray, Recording

# The waves P, P', Q, R, R', S, ST, T, T' of an average person at 60 beats a minute.
HEIGHT_MV = np.array([0.08, 0.05, -0.10, 1.00, 0.00, -0.22, 0.03, 0.16, 0.16])
CENTRE_S = np.array([-0.175, -0.140, -0.028, 0.0, 0.014, 0.030, 0.130, 0.235, 0.280])
WIDTH_S = np.array([0.018, 0.016, 0.008, 0.0105, 0.007, 0.010, 0.045, 0.045, 0.028])
# How far people differ: in each wave's height, and in its position.
HEIGHT_SPREAD_MV = np.array([0.03, 0.03, 0.06, 0.10, 0.10, 0.11, 0.025, 0.05, 0.05])
CENTRE_SPREAD_S = np.array([0.012, 0.010, 0.003, 0.0, 0.002, 0.004, 0.012, 0.012, 0.012])
WIDTH_SPREAD = 0.16
# Each wave's distance from R grows with the beat's length to this power, so the QRS stays put.
RATE_POWER = np.array([0.25, 0.25, 0, 0, 0, 0, 0.5, 0.5, 0.5])
# Moving the electrodes changes everyone's waves in the same few ways, which is what a model can learn.
DRIFT_MV = np.array(
    [
        [0.000, 0.000, 0.00, 0.00, 0.00, 0.00, 0.007, 0.032, 0.032],
        [0.000, 0.000, 0.03, -0.02, -0.02, -0.05, 0.000, 0.000, 0.000],
        [0.014, 0.014, 0.00, 0.00, 0.00, 0.00, -0.017, 0.000, 0.000],
    ]
)
REACH_S = (-0.35, 0.6)


@dataclass(frozen=True, eq=False)
class Heart:
    """One person's waves, each array of shape (waves,), as one placement of the electrodes sees them."""

    height_mv: FloatArray
    centre_s: FloatArray
    width_s: FloatArray
    resting_bpm: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Heart":
        height, centre, width = rng.normal(size=(3, len(HEIGHT_MV))).clip(-2, 2)
        return cls(
            HEIGHT_MV + HEIGHT_SPREAD_MV * height,
            CENTRE_S + CENTRE_SPREAD_S * centre,
            WIDTH_S * np.exp(WIDTH_SPREAD * width),
            rng.uniform(60, 80),
        )

    def on_another_day(self, rng: np.random.Generator, drift: float = 1.0) -> "Heart":
        shared = rng.normal(size=len(DRIFT_MV)).clip(-2, 2) @ DRIFT_MV
        height, centre, width = 0.12 * drift * rng.normal(size=(3, len(HEIGHT_MV)))
        return Heart(
            (self.height_mv + drift * shared + HEIGHT_SPREAD_MV * height) * rng.lognormal(0, 0.15 * drift),
            self.centre_s + CENTRE_SPREAD_S * centre,
            self.width_s * np.exp(WIDTH_SPREAD * width),
            float(np.clip(self.resting_bpm * rng.lognormal(0, 0.07 * drift), 45, 105)),
        )


def simulate(
    heart: Heart | int = 0,
    duration_s: float = 15.0,
    rate_hz: float = 250.0,
    heart_rate_bpm: float | None = None,
    noise_mv: float = 0.02,
    seed: int | np.random.Generator = 0,
) -> tuple[Recording, FloatArray]:
    """A recording, and the times of its R peaks in seconds.

    `heart` may be a number that stands for a person. `noise_mv` scales white noise, hum and wander.
    The same seed gives the same beats at every rate.
    """
    if not isinstance(heart, Heart):
        heart = Heart.draw(np.random.default_rng(heart))
    rng = np.random.default_rng(seed)
    mean_s = 60 / (heart_rate_bpm or heart.resting_bpm)
    count = int(duration_s / mean_s * 1.2) + 3
    breath_hz, phase = rng.uniform(0.18, 0.33), rng.uniform(0, 2 * np.pi)
    breath = np.sin(2 * np.pi * breath_hz * mean_s * np.arange(count) + phase)
    beat_s = mean_s * (1 + 0.03 * breath + 0.015 * rng.normal(size=count))
    peaks_s = np.cumsum(beat_s) - mean_s * rng.uniform(1.2, 1.6)

    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    signal = np.zeros(len(times_s))
    for peak_s, length_s, depth in zip(peaks_s, beat_s, breath, strict=True):
        near = slice(*np.searchsorted(times_s, peak_s + np.array(REACH_S)))
        stretch = ((mean_s + length_s) / 2) ** RATE_POWER
        distance = (times_s[near, None] - peak_s - heart.centre_s * stretch) / (heart.width_s * stretch)
        signal[near] += np.exp(-0.5 * np.minimum(distance**2, 100)) @ heart.height_mv * (1 + 0.04 * depth)

    wander = 4 * np.sin(2 * np.pi * breath_hz * times_s + phase)
    hum = rng.uniform(0, 1) * np.sin(2 * np.pi * 50 * times_s)
    signal += noise_mv * (wander + hum + rng.normal(size=len(signal)))
    recording = Recording(signal.astype(np.float32), float(rate_hz), "I", "synthetic recording")
    return recording, peaks_s[(peaks_s >= 0) & (peaks_s < duration_s)]
