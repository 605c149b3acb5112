"""The scores CSV: `probe`, `probe_subject`, `subject` and `score`."""

import csv
import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ecgdl.errors import InputError
from ecgdl.formats import cells, limits, text
from ecgdl.formats.leads import words
from ecgdl.recording import FloatArray
from ecgdl.storage import atomic

COLUMNS = ("probe", "probe_subject", "subject", "score")
SEPARATORS = ",;\t| "
MAX_PAIRS = 500_000_000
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
            shown = np.where(np.isfinite(row), row.astype(str), "").tolist()
            writer.writerows((probe, owner, *pair) for pair in zip(subjects, shown, strict=True))


def _header(path: Path, lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """The line number, separator and labels of the first line that names the columns."""
    wanted = {words(column) for column in COLUMNS} - {words("probe_subject")}
    for number, line in enumerate(islice(lines, limits.MAX_HEADER_LINES), 1):
        for separator in SEPARATORS:
            if wanted <= set(labels := [words(cell) for cell in cells.split(line.strip("\n"), separator)]):
                if any(labels.count(words(column)) > 1 for column in COLUMNS):
                    raise InputError(f"{path}, line {number}: names a column twice. Remove or rename one.")
                return number, separator, labels
    raise InputError(f"{path}: has no header with the columns {', '.join(COLUMNS)}. Name a scores file.")


def _rows(path: Path, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number, and its cells in the order of `COLUMNS`."""
    start, separator, labels = _header(path, lines)
    places = [labels.index(label) if label in labels else None for label in map(words, COLUMNS)]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for raw in reader:
            number, row = start + reader.line_num, [cell.strip() for cell in raw]
            if not any(row) or (row[0].startswith("#") and not any(row[1:])):
                continue
            if any(row[len(labels) :]):
                raise InputError(
                    f"{path}, line {number}: has more cells than the header. "
                    f"Put quotes around a cell that holds {separator!r}."
                )
            row = [_restore(row[place]) if place is not None and place < len(row) else "" for place in places]
            if not (row[0] and row[2]):
                raise InputError(
                    f"{path}, line {number}: lacks its probe or subject. Fill it in or delete it."
                )
            if row[3].casefold() != "score":  # Files joined end to end repeat their header.
                yield number, row
    except csv.Error:
        raise InputError(
            f"{path}, line {start + reader.line_num}: a quote is not closed. Close it."
        ) from None


def read(path: Path) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...], FloatArray]:
    """The probes, their people, the enrolled people and the scores, in order of first appearance."""
    probes: dict[tuple[str, str], int] = {}
    subjects: dict[str, int] = {}
    places, written = array("q"), []
    try:
        with path.open("rb") as file:
            lines = (line + "\n" for chunk in text.line_chunks(file, path) for line in chunk)
            for number, (probe, owner, subject, score) in _rows(path, lines):
                row = probes.setdefault((probe, owner), len(probes))
                places.extend((number, row, subjects.setdefault(subject, len(subjects))))
                written.append(score.replace("\n", "?") or "nan")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if not written:
        raise InputError(f"{path}: holds no scores. Add one row for each probe and enrolled person.")
    limits.check(path, "pairs of probe and subject", len(probes) * len(subjects), MAX_PAIRS)

    numbers, rows, columns = np.reshape(places, (-1, 3)).T
    scores = cells.numbers(written, cells.decimal_mark(written))
    for at in np.flatnonzero(np.isnan(scores)):
        if not cells.is_missing(written[at]):
            raise InputError(
                f"{path}, line {numbers[at]}: {written[at][:20]!r} is not a score. Correct or clear it."
            )
    values = np.full((len(probes), len(subjects)), np.nan)
    values[rows, columns] = scores
    for at in np.flatnonzero(~np.isclose(values[rows, columns], scores, equal_nan=True)):
        raise InputError(f"{path}, line {numbers[at]}: another row gives this pair another score. Keep one.")
    return tuple(probe for probe, _ in probes), tuple(owner for _, owner in probes), tuple(subjects), values
