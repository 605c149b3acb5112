"""The score of every probe against every enrolled person."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ecgdl.evaluation import score_file
from ecgdl.recording import FloatArray, IntArray

BLOCK_SCORES = 2**20


def count_accepted(ordered: FloatArray, thresholds: FloatArray) -> IntArray:
    """How many sorted scores reach each threshold. -inf reaches none."""
    lowest = np.finfo(ordered.dtype).min
    return len(ordered) - np.searchsorted(ordered, np.maximum(thresholds.astype(ordered.dtype), lowest))


def corners(genuine: FloatArray) -> FloatArray:
    """Thresholds at and just above each genuine score, and both infinities: all the corners of a ROC."""
    usable = genuine[np.isfinite(genuine)]
    ends = np.array([-np.inf, np.inf], genuine.dtype)
    return np.unique(np.concatenate([usable, np.nextafter(usable, ends[1]), ends]))


@dataclass(frozen=True, eq=False)
class Scores:
    """`values` has shape (probes, subjects). Higher is more alike; what is not finite is unusable.

    A probe whose subject is not enrolled is an impostor to everybody. One whose subject is empty is of
    unknown origin and enters no figure.
    """

    probes: tuple[str, ...]
    probe_subjects: tuple[str, ...]
    subjects: tuple[str, ...]
    values: FloatArray

    def __post_init__(self) -> None:
        values = np.asarray(self.values)
        if values.shape != (len(self.probes), len(self.subjects)) or len(values) != len(self.probe_subjects):
            raise ValueError(f"Scores of shape {values.shape} do not fit their probes and subjects.")
        object.__setattr__(self, "values", values.astype(np.result_type(values, np.float32), copy=False))

    @cached_property
    def truth(self) -> IntArray:
        """The column of each probe's own person, or -1."""
        columns = {subject: column for column, subject in enumerate(self.subjects) if subject}
        return np.array([columns.get(subject, -1) for subject in self.probe_subjects], dtype=int)

    @cached_property
    def genuine(self) -> FloatArray:
        """Each enrolled person's probes against that person, in row order; -inf where unusable."""
        rows = np.flatnonzero(self.truth >= 0)
        own = self.values[rows, self.truth[rows]]
        return np.where(np.isfinite(own), own, -np.inf)

    @property
    def impostor(self) -> FloatArray:
        """The usable scores of probes against other people, in row order."""
        return np.concatenate([block[block > -np.inf] for _, block in self.impostor_blocks()])

    def impostor_blocks(self) -> Iterator[tuple[slice, FloatArray]]:
        """A few rows at a time, with -inf for all but usable impostor scores; spares a copy of the whole."""
        known = np.array([bool(subject) for subject in self.probe_subjects], dtype=bool)[:, None]
        step = BLOCK_SCORES // max(len(self.subjects), 1) + 1
        for start in range(0, max(len(self.probes), 1), step):
            rows = slice(start, start + step)
            block = np.where(np.isfinite(self.values[rows]) & known[rows], self.values[rows], -np.inf)
            mated = np.flatnonzero(self.truth[rows] >= 0)
            block[mated, self.truth[rows][mated]] = -np.inf
            yield rows, block

    @cached_property
    def false_accepts(self) -> IntArray:
        """How many impostor scores reach each of `corners(genuine)`. The first count is that of all."""
        at = corners(self.genuine)
        counts = np.zeros(len(at), int)
        for _, block in self.impostor_blocks():
            counts += count_accepted(np.sort(block, axis=None), at)
        return counts

    @cached_property
    def best_impostor(self) -> FloatArray:
        """Each probe's highest score against another person; -inf where it has none."""
        return np.concatenate([block.max(axis=1, initial=-np.inf) for _, block in self.impostor_blocks()])

    @cached_property
    def ranks(self) -> FloatArray:
        """The rank, from 1, of each score in `genuine`. It comes last among ties; inf where unusable."""
        own = np.full((len(self.probes), 1), np.inf, self.values.dtype)
        own[self.truth >= 0, 0] = self.genuine
        ahead = np.concatenate([(block >= own[rows]).sum(axis=1) for rows, block in self.impostor_blocks()])
        return np.where(np.isfinite(self.genuine), 1 + ahead[self.truth >= 0], np.inf)

    def write_csv(self, path: str | Path) -> None:
        """One row a pair: `probe`, `probe_subject`, `subject` and `score`, which is empty where unusable."""
        score_file.write(Path(path), self.probes, self.probe_subjects, self.subjects, self.values)

    @classmethod
    def read_csv(cls, path: str | Path) -> "Scores":
        """Read what `write_csv`, another system or a spreadsheet wrote. A missing pair is unusable."""
        return cls(*score_file.read(Path(path)))
