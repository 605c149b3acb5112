"""The scores CSV: `probe`, `probe_subject`, `subject` and `score`."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgdl.recording import FloatArray
from ecgdl.storage import atomic

COLUMNS = ("probe", "probe_subject", "subject", "score")
# Leading apostrophes belong to the match, so that a name which has its own comes back whole.
FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def as_text(cell: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return "'" + cell if FORMULA.match(cell) else cell


def _restore(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def write(
    path: Path, probes: Sequence[str], owners: Sequence[str], subjects: Sequence[str], values: FloatArray
) -> None:
    subjects = [as_text(subject) for subject in subjects]
    with atomic(path) as partial, partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        for probe, owner, row in zip(map(as_text, probes), map(as_text, owners), values, strict=True):
            cells = np.where(np.isfinite(row), row.astype(str), "").tolist()
            writer.writerows((probe, owner, *pair) for pair in zip(subjects, cells, strict=True))


def read(path: Path) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...], FloatArray]:
    """The probes, their people, the enrolled people and the scores, in order of first appearance."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = [[*map(_restore, row[:3]), row[3]] for row in csv.reader(file)][1:]
    probes = {key: index for index, key in enumerate(dict.fromkeys((row[0], row[1]) for row in rows))}
    subjects = {key: index for index, key in enumerate(dict.fromkeys(row[2] for row in rows))}
    values = np.full((len(probes), len(subjects)), np.nan)
    for probe, owner, subject, score in rows:
        values[probes[probe, owner], subjects[subject]] = float(score or "nan")
    return tuple(p for p, _ in probes), tuple(o for _, o in probes), tuple(subjects), values
