"""Delimited text: spreadsheets, loggers, Apple Watch, Polar H10, OpenSignals and BITalino."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from ecgdl.errors import InputError
from ecgdl.formats import cells, devices, limits, text
from ecgdl.formats.layout import Layout, find_layout, is_blank
from ecgdl.formats.leads import choose_lead, lead_name, millivolts
from ecgdl.formats.stream import Lead, Stream, scaled
from ecgdl.formats.table import Column, columns_of
from ecgdl.formats.timing import find_timing, is_axis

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

    first = columns_of(lines[layout.start :], layout)
    columns = [Column(source, position, column) for position, column in enumerate(first)]
    axes, labels = {}, {}
    for column, label in zip(columns, layout.labels, strict=True):
        if column.stamps or column.numeric:
            values = column.peek(first[column.position])
            if len(columns) > 1 and (column.stamps or is_axis(label, values)):
                axes[column.position] = label, values
                continue
        if column.numeric or lead_name(label) or (column.empty and len(columns) == 1):
            labels[column.position] = label
    signal = columns[choose_lead(source, labels, lead)]
    timing = find_timing(source, axes, {c.position for c in columns if c.stamps}, stated_hz, rate_hz)

    label = labels[signal.position]
    scale = millivolts(label)
    tables = chain([first], (columns_of(chunk, layout) for chunk in chunks))
    if timing is None:
        blocks = (signal.read(table[signal.position]) for table in tables)
    else:
        times = columns[timing.position]
        pairs = ((times.read(table[times.position]), signal.read(table[signal.position])) for table in tables)
        blocks, stated_hz = timing.evenly(source, pairs), timing.rate_hz
    return Stream(source, scaled(blocks, scale), stated_hz, lead_name(label))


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
