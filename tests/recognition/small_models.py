"""Recognizers that are built in a moment, and the synthetic people they meet."""

from functools import cache

import numpy as np

from ecgdl.corpora.synthetic import simulate
from ecgdl.frontend import build_frontend
from ecgdl.models.embedder import Embedder
from ecgdl.recognition.recognizer import Recognizer
from ecgdl.scoring.calibration import Calibration
from ecgdl.scoring.scorer import Scorer

RATE_HZ = 250


@cache
def recording(person, take=0, duration_s=12.0, rate_hz=RATE_HZ):
    return simulate(person, duration_s, rate_hz, seed=1000 * person + take)[0]


def write_csv(path, signal):
    np.savetxt(path, signal, "%.5f", header=f"# Sampling rate: {RATE_HZ} Hz\nLead I (mV)", comments="")
    return path


def build(encoder="template", view="beats", frontend=None, **scorer):
    frontend = build_frontend(**(frontend or {}))
    embedder = Embedder(frontend, {"name": view}, [{"model": {"name": encoder}, "weight": 1}]).eval()
    return Recognizer(frontend, embedder, Scorer(embedder.dim, **scorer))


def calibrate(recognizer):
    """Set the thresholds on 25 people whom the tests do not otherwise meet."""
    people = range(100, 125)
    first, second = (np.stack([recognizer.embed(recording(p, take)) for p in people]) for take in (0, 1))
    scores, own = recognizer.score(first, second), np.eye(len(people), dtype=bool)
    recognizer.calibration = Calibration.fit(scores[own], scores[~own], len(people))
    return recognizer


@cache
def calibrated():
    return calibrate(build())
