"""Delimited text: spreadsheets, loggers, Apple Watch, Polar H10, OpenSignals and BITalino."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ecgdl.errors import InputError
from ecgdl.formats import cells, devices, limits, text
from ecgdl.formats.layout import Layout, find_layout, is_blank
from ecgdl.formats.leads import RATE_LABEL, choose_lead, lead_name, millivolts, words
from ecgdl.formats.stream import Lead, Stream, only_rate, scaled
from ecgdl.formats.table import Column, columns_of
from ecgdl.formats.timing import find_timing, is_axis
from ecgdl.recording import FloatArray

JUDGED_CELLS = 2**20
FIRST_LINES = 200  # What a live stream must deliver before its layout and rate are judged.


def recognises(head: bytes) -> bool:
    return text.is_text(head)


def open_lead(path: Path, rate_hz: float | None, lead: Lead) -> Stream:
    def chunks() -> Iterator[list[str]]:
        with path.open("rb") as file:
            yield from text.line_chunks(file, path)

    return _open(chunks(), str(path), rate_hz, lead)


def follow(file: BinaryIO, source: str, rate_hz: float | None, lead: Lead) -> Stream:
    return _open(text.line_chunks(file, source), source, rate_hz, lead)


def _open(chunks: Iterator[list[str]], source: str, rate_hz: float | None, lead: Lead) -> Stream:
    lines: list[str] = []
    for chunk in chunks:
        lines += chunk
        if len(lines) >= FIRST_LINES or sum(map(len, lines)) > 16 * text.CHUNK_BYTES:
            break
    lines = _upright(lines)
    layout, stated_hz = _describe(source, lines)
    limits.check(source, "columns", len(layout.labels), limits.MAX_CHANNELS)

    rest = layout.start + JUDGED_CELLS // len(layout.labels)
    first = columns_of(lines[layout.start : rest], layout, range(len(layout.labels)))
    columns = [Column(source, position, first[position]) for position in first]
    axes, labels, rates = _roles(columns, layout.labels, first)
    stated_hz = only_rate(source, dict.fromkeys(rates + ([stated_hz] if stated_hz else []), False))
    signal = columns[choose_lead(source, labels, lead)]
    timing = find_timing(source, axes, {c.position for c in columns if c.stamps}, stated_hz, rate_hz)

    wanted = [signal.position, *([timing.position] if timing else [])]
    tables = chain([first], (columns_of(chunk, layout, wanted) for chunk in chain([lines[rest:]], chunks)))
    if timing is None:
        blocks: Iterator[FloatArray] = (signal.read(table[signal.position]) for table in tables)
    else:
        times = columns[timing.position]
        pairs = ((times.read(table[times.position]), signal.read(table[signal.position])) for table in tables)
        blocks, stated_hz = timing.evenly(source, pairs), timing.rate_hz
    label = labels[signal.position]
    return Stream(source, scaled(blocks, millivolts(label)), stated_hz, lead_name(label))


def _roles(
    columns: list[Column], headings: tuple[str, ...], first: dict[int, list[str]]
) -> tuple[dict[int, tuple[str, FloatArray]], dict[int, str], list[float]]:
    """The columns that may tell the time, the labels of those that may be the ECG, and rates in columns."""
    if len(columns) == 1:
        return {}, {0: headings[0]}, []
    axes, labels, rates = {}, {}, []
    for column, label in zip(columns, headings, strict=True):
        if not column.stamps and not column.numeric:
            if column.empty and lead_name(label):
                labels[column.position] = label
            continue
        values = column.peek(first[column.position])
        known = values[np.isfinite(values)]
        if RATE_LABEL.fullmatch(words(label)) and len(set(known)) == 1:
            rates.append(float(known[0]))
        elif column.stamps or is_axis(label, values):
            # Whole numbers under the one blank heading are the row numbers of pandas or R.
            numbering = not label and any(headings) and not column.stamps and not (known % 1).any()
            axes[column.position] = "index" if numbering else label, values
        else:
            labels[column.position] = label
    return axes, labels, rates


def _describe(source: str, lines: list[str]) -> tuple[Layout, float | None]:
    if all(map(is_blank, lines)) and len(lines) < FIRST_LINES:
        raise InputError(f"{source}: holds no samples. Export the recording again.")
    if watch := devices.apple_watch(lines):
        return watch
    layout = devices.open_signals(source, find_layout(source, lines))
    return layout, devices.stated_rate(source, layout.above)


def _upright(lines: list[str]) -> list[str]:
    """Turn a recording that was saved as one long row into a column."""
    filled = [line for line in lines[:FIRST_LINES] if not is_blank(line)]
    if (
        not filled
        or len(lines) >= FIRST_LINES
        or any(len(line) > limits.MAX_CHANNELS for line in filled[:-1])
    ):
        return lines
    row = filled[-1].strip("[] ")
    separator = next((s for s in "\t;," if row.count(s) > limits.MAX_CHANNELS), cells.SPACES)
    samples = cells.split(row, separator)
    if len(samples) <= limits.MAX_CHANNELS or not re.search(r"\d", samples[1]):
        return lines
    return [*lines[: lines.index(filled[-1])], *(sample or "nan" for sample in samples)]
