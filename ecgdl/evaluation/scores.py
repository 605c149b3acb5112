"""The score of every probe against every enrolled person."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ecgdl.evaluation import score_file
from ecgdl.recording import FloatArray, IntArray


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

    @cached_property
    def impostor(self) -> FloatArray:
        """The usable scores of probes against other people, sorted."""
        scores = self.values[self._impostors]
        scores.sort()
        return scores

    @cached_property
    def best_impostor(self) -> FloatArray:
        """Each probe's highest score against another person; -inf where it has none."""
        return self.values.max(axis=1, where=self._impostors, initial=-np.inf)

    @cached_property
    def ranks(self) -> FloatArray:
        """The rank, from 1, of each score in `genuine`. It comes last among ties; inf where unusable."""
        own = np.full(len(self.probes), np.inf, self.values.dtype)
        own[self.truth >= 0] = self.genuine
        ahead = self.values >= own[:, None]
        ahead &= self._impostors
        return np.where(np.isfinite(self.genuine), 1 + ahead.sum(axis=1)[self.truth >= 0], np.inf)

    @cached_property
    def _impostors(self) -> np.ndarray:
        mask = np.isfinite(self.values)
        rows = np.flatnonzero(self.truth >= 0)
        mask[rows, self.truth[rows]] = False
        mask[[row for row, subject in enumerate(self.probe_subjects) if not subject]] = False
        return mask

    def write_csv(self, path: str | Path) -> None:
        """One row a pair: `probe`, `probe_subject`, `subject` and `score`, which is empty where unusable."""
        score_file.write(Path(path), self.probes, self.probe_subjects, self.subjects, self.values)

    @classmethod
    def read_csv(cls, path: str | Path) -> "Scores":
        """Read what `write_csv`, another system or a spreadsheet wrote. A missing pair is unusable."""
        return cls(*score_file.read(Path(path)))
