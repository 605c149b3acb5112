"""A finished model, from a recording to a calibrated score."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch

from ecgdl.errors import UnusableSignalError, UsageError
from ecgdl.frontend import Beats, Frontend
from ecgdl.models.embedder import Embedder
from ecgdl.recording import FloatArray, Recording
from ecgdl.scoring.calibration import DEFAULT_FAR, Calibration
from ecgdl.scoring.scorer import Prepared, Scorer
from ecgdl.tensor_file import digest

log = logging.getLogger(__name__)

USUAL_HEART_RATE = (40, 190)


@dataclass(frozen=True)
class Provenance:
    """Where a model came from.

    Attributes:
        people: By corpus, everyone that the weights, scorer or thresholds were fitted on.
        recordings: Digests of their signals, by which they are known under another name too.
    """

    name: str = ""
    people: Mapping[str, Sequence[str]] = field(default_factory=dict)
    recordings: Sequence[str] = ()
    synthetic: bool = False
    head: str = ""
    seed: int = 0
    versions: Mapping[str, str] = field(default_factory=dict)

    def joined(self, other: "Provenance") -> "Provenance":
        """This provenance with the other's people and recordings added."""
        corpora = {*self.people, *other.people}
        people = {c: sorted({*self.people.get(c, ()), *other.people.get(c, ())}) for c in sorted(corpora)}
        recordings = sorted({*self.recordings, *other.recordings})
        return replace(
            self, people=people, recordings=recordings, synthetic=self.synthetic or other.synthetic
        )


@dataclass(eq=False)
class Recognizer:
    """Embeds recordings and scores them. A score is a natural log-likelihood ratio: higher is more alike."""

    frontend: Frontend
    embedder: Embedder
    scorer: Scorer
    calibration: Calibration = field(default_factory=Calibration)
    provenance: Provenance = field(default_factory=Provenance)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for models that give the same embeddings. Calibrating a model does not change it."""
        return digest(self.embedder.state_dict(), [self.frontend.settings(), self.embedder.settings()])

    def cut(self, recording: Recording) -> Beats:
        """The recording's beats. Raises `UnusableSignalError` with the cause if it has no good ones."""
        beats = self.frontend.cut(recording)
        if beats.problem:
            raise UnusableSignalError(f"{recording.source}: {beats.problem}.")
        heart_rate = 60 / float(beats.rr_s.median())
        if not USUAL_HEART_RATE[0] <= heart_rate <= USUAL_HEART_RATE[1]:
            log.warning(
                f"{recording.source}: at {recording.rate_hz:g} Hz the heart rate is {heart_rate:.0f} "
                "a minute, which is implausible for most people. Check the sampling rate."
            )
        return beats

    @torch.inference_mode()
    def embed(self, recording: Recording) -> FloatArray:
        """One unit vector for the recording, shape (dim,)."""
        return self.embedder.pool(self.cut(recording).windows).numpy()

    def compare(self, a: Recording | FloatArray, b: Recording | FloatArray) -> float:
        """The score of two recordings, or of embeddings made from them."""
        left, right = (self.embed(side) if isinstance(side, Recording) else side for side in (a, b))
        return float(self.score(np.asarray(left)[None], np.asarray(right)[None])[0, 0])

    @torch.inference_mode()
    def prepare(self, embeddings: FloatArray) -> Prepared:
        """Make embeddings, shape (rows, dim), ready to be scored many times. Their length does not matter."""
        vectors = torch.from_numpy(np.require(embeddings, np.float32, ["C", "W"]))
        if vectors.ndim != 2 or vectors.shape[1] != self.embedder.dim:
            raise UsageError(
                f"Expected embeddings of size {self.embedder.dim}, but got shape {tuple(vectors.shape)}. "
                "Make them with this model's embed."
            )
        return self.scorer.prepare(vectors)

    @torch.inference_mode()
    def score(self, probes: FloatArray, templates: FloatArray | Prepared) -> FloatArray:
        """Shape (probes, templates). A template is the mean, or the sum, of a person's embeddings."""
        ready = templates if isinstance(templates, Prepared) else self.prepare(templates)
        raw = self.scorer.match(self.prepare(probes), ready)
        return raw.mul_(self.calibration.slope).add_(self.calibration.offset).numpy()

    def threshold(self, far: float = DEFAULT_FAR, gallery_size: int = 1) -> float:
        """The least score to accept, for a false acceptance rate `far` against `gallery_size` people."""
        return self.calibration.threshold(far, gallery_size)
