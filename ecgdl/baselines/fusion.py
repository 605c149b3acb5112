"""Several baselines, and scores files from other systems or modalities, joined into one system."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.baselines.baseline import Baseline
from ecgdl.corpora.index import Record
from ecgdl.errors import InputError, UnusableSignalError, UsageError
from ecgdl.evaluation.protocols import Trials, make_trials, pick_protocol, run_trials
from ecgdl.evaluation.scores import Scores
from ecgdl.evaluation.system import System
from ecgdl.frontend import Frontend
from ecgdl.recording import FloatArray
from ecgdl.scoring.fusion import RANK_RULES, fuse

log = logging.getLogger(__name__)

Scale = tuple[float, float]  # A system's threshold, and the deviation of its impostor scores.


class ScoresFile:
    """A system that looks its scores up in a file with the columns of `scores.csv`.

    `threshold` and `deviation` state its scale, for a file that holds no training people to measure that on.
    """

    def __init__(self, path: str | Path, threshold: float = 0.0, deviation: float = 1.0) -> None:
        if not (isinstance(threshold, int | float) and isinstance(deviation, int | float) and deviation > 0):
            raise UsageError(f"{path}: give its threshold as a number and its deviation as a positive one.")
        self.path, self.scale, self.scores = path, (threshold, deviation), Scores.read_csv(path)
        # The last row and column stand for all that the file lacks.
        self.values = np.pad(self.scores.values, (0, 1), constant_values=np.nan)

    def knows(self, subjects: Mapping[str, Any]) -> bool:
        return not subjects.keys().isdisjoint(self.scores.subjects)

    def score(self, enrolments: Mapping[str, Sequence[Record]], probes: Sequence[Record]) -> FloatArray:
        rows = _places([probe.name for probe in probes], self.scores.probes)
        if not self.knows(enrolments):
            log.warning("%s: holds none of %d people, who are scored without it.", self.path, len(enrolments))
        elif max(rows) < 0:
            raise InputError(
                f"{self.path}: holds none of the probes, such as {probes[0].name}. "
                "Use scores made with the same corpus, fold and protocol."
            )
        return self.values[np.ix_(rows, _places(list(enrolments), self.scores.subjects))]


def _places(names: Sequence[str], known: Sequence[str]) -> list[int]:
    places = {name: place for place, name in enumerate(known)}
    return [places.get(name, -1) for name in names]


class Fusion:
    """Joins `systems`, then `scores`; `weights` and the rule `series` follow that order.

    Args:
        systems: The arguments of each `Baseline`, on top of those in `shared`.
        scores: Paths of scores files, or the arguments of each `ScoresFile`.
        rule: One of `scoring.fusion.RULES`.
        far: Each system's own threshold accepts this share of the impostors among the auxiliary people.
            Its scores become margins over that threshold, in deviations of those impostors' scores.
    """

    def __init__(
        self,
        systems: Sequence[Mapping[str, Any]] = (),
        shared: Mapping[str, Any] | None = None,
        scores: str | Sequence[str | Mapping[str, Any]] = (),
        rule: str = "mean",
        weights: Sequence[float] | None = None,
        far: float = 0.05,
    ) -> None:
        self.baselines = [_build(Baseline, options, shared or {}) for options in systems]
        listed = [scores] if isinstance(scores, str | Mapping) else scores
        self.files = [
            _build(ScoresFile, {"path": file} if isinstance(file, str) else file, {}) for file in listed
        ]
        count = len(self.baselines) + len(self.files)
        if count < 2 or not (isinstance(far, float) and 0 < far < 1):
            raise UsageError("Fusion needs two or more systems and scores files, and a far between 0 and 1.")
        fuse(
            np.zeros((count, 0, 1)), rule, weights
        )  # Refuses a wrong rule or weight before any work is done.
        self.rule, self.weights, self.far = rule, weights, far
        self.closed_set = rule in RANK_RULES or any(baseline.closed_set for baseline in self.baselines)

    def fit(self, frontend: Frontend, records: Sequence[Record], seed: int = 0) -> "FittedFusion":
        systems = [*(baseline.fit(frontend, records, seed) for baseline in self.baselines), *self.files]
        if self.rule in RANK_RULES:
            return FittedFusion(self, systems, [(0.0, 1.0)] * len(systems))
        trials = make_trials(records, pick_protocol(records))
        return FittedFusion(self, systems, [self._scale(system, trials) for system in systems])

    def _scale(self, system: System, trials: Trials) -> Scale:
        if isinstance(system, ScoresFile) and not system.knows(trials.enrolments):
            log.info("%s: taken to have threshold %g and deviation %g.", system.path, *system.scale)
            return system.scale
        impostor = run_trials(system, trials).impostor
        if len(impostor) < 2:
            raise UnusableSignalError(
                "Too few training people have usable scores to put systems on one scale."
            )
        return float(np.quantile(impostor, 1 - self.far)), max(float(impostor.std()), 1e-12)


def _build(kind: type, options: Any, shared: Mapping[str, Any]) -> Any:
    try:
        arguments = signature(kind).bind(**{**shared, **options}).arguments
    except TypeError as error:
        known = ", ".join(signature(kind).parameters)
        raise UsageError(f"Fusion cannot use {options!r}: {error}. Give a mapping of: {known}.") from error
    return kind(**arguments)


@dataclass(frozen=True, eq=False)
class FittedFusion:
    """An `evaluation.System`."""

    fusion: Fusion
    systems: Sequence[System]
    scales: Sequence[Scale]

    def score(self, enrolments: Mapping[str, Sequence[Record]], probes: Sequence[Record]) -> FloatArray:
        margins = [
            (system.score(enrolments, probes) - threshold) / deviation
            for system, (threshold, deviation) in zip(self.systems, self.scales, strict=True)
        ]
        return fuse(np.array(margins), self.fusion.rule, self.fusion.weights)
