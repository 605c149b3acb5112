"""The rows of a text table, a chunk at a time, as columns of text and then of numbers."""

import logging
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from ecgdl.errors import InputError
from ecgdl.formats import cells
from ecgdl.formats.layout import Layout, is_blank
from ecgdl.recording import FloatArray

log = logging.getLogger(__name__)

DAMAGED = "damaged"  # Stands in for each cell of a row that has too many.
TOLERATED_ROWS = 20
TOLERATED_SHARE = 0.05


def columns_of(lines: Sequence[str], layout: Layout) -> list[list[str]]:
    """One list of cells for each label. Blank rows are dropped and short rows are padded."""
    separator, width = layout.separator, len(layout.labels)
    lines = [line for line in lines if line[:1].isdigit() or not is_blank(line)]
    if not separator:
        return [[line.strip(',;\t" ') for line in lines]]
    text = separator.join(lines)
    if (
        separator != cells.SPACES
        and '"' not in text
        and {*map(str.count, lines, repeat(separator))} == {width - 1}
    ):
        flat = text.split(separator)
        return [flat[column::width] for column in range(width)]
    rows = [cells.split(line, separator) for line in lines]
    # Between spaces, a missing cell would shift the later ones into the wrong column.
    shortest = width if separator == cells.SPACES and width > 2 else 0
    rows = [[DAMAGED] * width if any(row[width:]) or len(row) < shortest else row for row in rows]
    return [[row[column] if column < len(row) else "" for row in rows] for column in range(width)]


class Column:
    """Reads one column's chunks as numbers, or as seconds if they are timestamps, and minds the damage."""

    def __init__(self, source: str, position: int, first: Sequence[str]) -> None:
        self.source, self.position = source, position
        sample = [cell for cell in first[:: len(first) // 50 + 1] if not cells.is_missing(cell)]
        self.stamps = sum(map(cells.is_stamp, sample)) > len(sample) / 2
        self.numeric = sum(map(cells.is_number, sample)) > len(sample) / 2
        self.empty = not sample
        self.mark: str | None = None
        self.rows = self.damaged = 0

    def peek(self, chunk: Sequence[str]) -> FloatArray:
        if self.stamps:
            return cells.clock_seconds(chunk)
        return cells.numbers(chunk, cells.decimal_mark(chunk) if self.mark is None else self.mark)

    def read(self, chunk: Sequence[str]) -> FloatArray:
        if self.mark is None and not self.stamps:
            self.mark = cells.decimal_mark(chunk)
        values = self.peek(chunk)
        unread = [row for row in np.flatnonzero(np.isnan(values)) if not cells.is_missing(chunk[row])]
        if unread:
            where = f"{self.source}: column {self.position} is not a number in data row {self.rows + unread[0] + 1}"
            if self.damaged + len(unread) > max(TOLERATED_ROWS, TOLERATED_SHARE * (self.rows + len(chunk))):
                raise InputError(f"{where} and many more. Correct those rows, or export the file again.")
            if not self.damaged:
                log.warning("%s. Such rows are read as gaps.", where)
        self.rows, self.damaged = self.rows + len(chunk), self.damaged + len(unread)
        return values
