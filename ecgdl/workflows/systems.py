"""A Recognizer as evaluation sees it, and the parts of it that are fitted after its encoders."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby, islice, repeat
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgdl.corpora import Record
from ecgdl.data.augment import Device
from ecgdl.data.sampling import TrainingSet
from ecgdl.evaluation.protocols import Trials, run_trials
from ecgdl.evaluation.scores import Scores
from ecgdl.evaluation.system import System
from ecgdl.models.embedder import Branch, Embedder
from ecgdl.recognition.recognizer import Recognizer
from ecgdl.recording import FloatArray
from ecgdl.scoring.calibration import DEFAULT_FAR, Calibration
from ecgdl.scoring.compensation import Variation

log = logging.getLogger(__name__)

# Beyond these numbers of people, more would cost time and change next to nothing.
MOST_FOR_SCORER, MOST_FOR_IMPOSTORS = 1000, 300


class NetworkSystem:
    """Scores records by a Recognizer, taking their beats from `beats`, and from `probe_beats` if given."""

    def __init__(
        self,
        recognizer: Recognizer,
        beats: Callable[[Record], FloatArray],
        probe_beats: Callable[[Record], FloatArray] | None = None,
    ) -> None:
        self.recognizer, self.beats, self.probe_beats = recognizer, beats, probe_beats or beats
        self.embeddings: dict[Record, FloatArray] = {}

    def score(self, enrolments: Mapping[str, Sequence[Record]], probes: Sequence[Record]) -> FloatArray:
        self._embed([record for records in enrolments.values() for record in records], self.beats)
        self._embed(probes, self.probe_beats)
        templates = np.stack([np.nansum([self.embeddings[r] for r in own], 0) for own in enrolments.values()])
        vectors = np.stack([self.embeddings[probe] for probe in probes])
        ready = self.recognizer.prepare(templates)
        scores = np.empty((len(probes), len(templates)), np.float32)
        for start in range(0, len(probes), 1024):
            scores[start : start + 1024] = self.recognizer.score(
                np.nan_to_num(vectors[start : start + 1024]), ready
            )
        scores[np.isnan(vectors[:, 0])] = np.nan
        scores[:, ~templates.any(1)] = np.nan
        return scores

    @torch.no_grad()
    def _embed(self, records: Iterable[Record], beats: Callable[[Record], FloatArray]) -> None:
        if new := [record for record in dict.fromkeys(records) if record not in self.embeddings]:
            pooled = pool_all(self.recognizer.embedder, [torch.from_numpy(beats(record)) for record in new])
            self.embeddings.update(zip(new, pooled.numpy(), strict=True))


class MeanSystem:
    """Score fusion: the mean of several systems' calibrated scores."""

    def __init__(self, systems: Sequence[System]) -> None:
        self.systems = systems

    def score(self, enrolments: Mapping[str, Sequence[Record]], probes: Sequence[Record]) -> FloatArray:
        total = self.systems[0].score(enrolments, probes)
        for system in self.systems[1:]:
            total += system.score(enrolments, probes)
        total /= len(self.systems)
        return total


@torch.no_grad()
def pool_all(embedder: Embedder, recordings: Sequence[Tensor], branch: Branch | None = None) -> Tensor:
    """`Embedder.pool` for many recordings' beats at once, with NaN where there are none.

    With `branch` it pools that branch's output before compensation instead.
    """
    pieces = (
        p for index, own in enumerate(recordings) for p in zip(repeat(index), embedder.average(own).split(32))
    )
    totals = torch.zeros(len(recordings), (branch or embedder).dim)
    while chunk := list(islice(pieces, 64)):
        if len(beats := torch.cat([piece for _, piece in chunk])):
            owners = torch.cat([torch.full([len(piece)], index) for index, piece in chunk])
            totals.index_add_(0, owners, branch.encode(embedder.view(beats)) if branch else embedder(beats))
    return totals / totals.norm(dim=1, keepdim=True)


@torch.no_grad()
def fit_scorer(recognizer: Recognizer, sets: Sequence[TrainingSet]) -> bool:
    """Fit session compensation and the cohort on training people. False if nobody has two sessions."""
    embedder, scorer = recognizer.embedder, recognizer.scorer
    if scorer.name not in ("wccn", "plda") and not scorer.as_norm:
        return True
    rows: list[tuple[str, str, Tensor]] = []
    for index, training in enumerate(sets):
        if index == 0 or (training.sessions[:, 1] > 1).any():
            chosen = _some_of(training, MOST_FOR_SCORER)
        else:
            chosen = (
                _on_other_devices(training, scorer.mixed_in) if scorer.as_norm and scorer.mixed_in else []
            )
        rows += [(f"{index} {record.subject}", record.session, own) for record, own in chosen]
    subjects, sessions, beats = zip(*rows, strict=True)
    if scorer.name == "wccn":
        for branch in embedder.list_branches():
            variation = Variation.of(pool_all(embedder, beats, branch), subjects, sessions)
            branch.projection.set(variation.centre, variation.whitener(branch.shrinkage or scorer.shrinkage))
    if scorer.name == "plda" or scorer.as_norm:
        variation = Variation.of(pool_all(embedder, beats), subjects, sessions)
        scorer.fit(variation)
    return variation.within is not None or scorer.name not in ("wccn", "plda")


def _some_of(training: TrainingSet, people: int) -> list[tuple[Record, Tensor]]:
    chosen = set(training.subjects[:: -(-len(training.subjects) // people)])
    return [(record, beats) for record, beats in training.beats() if record.subject in chosen]


def _on_other_devices(training: TrainingSet, people: int) -> list[tuple[Record, Tensor]]:
    """Cohort people through filters of all kinds, so that a device that was never seen has neighbours too.

    Without any, whatever that device adds to everybody's beats would pass for likeness.
    """
    device = Device(training.store.frontend, gain=0.8, phase=0.5, share=1)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        return [
            (record, device(beats, torch.zeros(len(beats)))) for record, beats in _some_of(training, people)
        ]


def calibrate(system: System, trials: Trials) -> tuple[Calibration, Scores]:
    """The calibration on `trials`, and their scores.

    Thresholds need many impostor scores, so here every session of every person serves as a template.
    """
    scores = run_trials(system, trials)
    people = set(list(trials.enrolments)[:MOST_FOR_IMPOSTORS])
    enrolled = [record for records in trials.enrolments.values() for record in records]
    records = [record for record in (*enrolled, *trials.probes) if record.subject in people]

    def visit(record: Record) -> tuple[str, str, str]:
        return record.subject, record.session, record.setup

    visits = {key: list(own) for key, own in groupby(sorted(records, key=visit), visit)}
    everyone = system.score({str(key): own for key, own in visits.items()}, records)
    strangers = np.array([record.subject for record in records])[:, None] != [key[0] for key in visits]
    return Calibration.fit(scores.genuine, everyone[strangers], len(people)), scores


def latency_ms(recognizer: Recognizer, records: Iterable[Record]) -> float | None:
    """The median time from a usable recording, already read, to its embedding."""
    times = []
    for record in islice(records, 9):
        recording = record.read()
        with torch.inference_mode():
            start = time.perf_counter()
            if len(beats := recognizer.frontend.cut(recording).windows):
                recognizer.embedder.pool(beats)
                times.append(time.perf_counter() - start)
    return 1000 * float(np.median(times)) if times else None


def describe(recognizer: Recognizer) -> dict[str, Any]:
    """The fields of `RunInfo` that a model knows of itself."""
    settings, scorer = recognizer.embedder.settings(), recognizer.scorer
    return {
        "model": "+".join(branch["model"]["name"] for branch in settings["branches"]),
        "view": settings["view"]["name"],
        "head": recognizer.provenance.head,
        "scorer": scorer.name + ("+as_norm" if scorer.as_norm else ""),
        "parameters": sum(parameter.numel() for parameter in recognizer.embedder.parameters()),
    }


def usual_threshold(calibration: Calibration) -> float | None:
    return calibration.threshold() if calibration.supports(DEFAULT_FAR) else None
