"""WFDB records, single- and multi-segment.

The common sample formats are decoded here, block by block, since importing the wfdb package takes longer
than a whole verification. It decodes the rare ones.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgdl.errors import InputError
from ecgdl.formats import limits
from ecgdl.formats.leads import choose_lead, lead_name, millivolts
from ecgdl.formats.stream import BLOCK_SAMPLES, Lead, Stream, gap
from ecgdl.recording import FloatArray, IntArray

MAX_HEADER_BYTES = 2**22
DEFAULT_GAIN = 200.0
BITS = {16: 16, 61: 16, 160: 16, 80: 8, 212: 12, 24: 24, 32: 32}
RARE_FORMATS = (8, 310, 311, 508, 516, 524)
NUMBER = r"[-+]?(?:\d{1,20}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,2})?"
RECORD_LINE = re.compile(
    rf"\S+?(?:/(?P<segments>\d{{1,9}}))?\s+(?P<signals>\d{{1,20}})"
    rf"(?:\s+(?P<rate>{NUMBER})(?:/\S+)?(?:\s+(?P<frames>\d{{1,30}})(?:\s.*)?)?)?"
)
SEGMENT_LINE = re.compile(r"(?P<name>[\w~.-]+)\s+(?P<frames>\d{1,30})")
SIGNAL_LINE = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d{1,3})(?:x(?P<per_frame>[1-9]\d{0,3}))?(?::(?P<skew>\d{1,9}))?"
    rf"(?:\+(?P<offset>\d{{1,12}}))?(?:\s+(?P<gain>{NUMBER})(?:\((?P<baseline>-?\d{{1,12}})\))?"
    r"(?:/(?P<unit>\S*))?(?:\s+\d+(?:\s+(?P<zero>-?\d{1,12})(?:\s+-?\d+){0,3})?)?(?:\s+(?P<label>.*))?)?"
)


@dataclass(frozen=True)
class Signal:
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str
    label: str


@dataclass(frozen=True)
class Header:
    path: Path
    rate_hz: float | None
    frames: int | None
    signals: tuple[Signal, ...]
    segments: tuple[tuple[str, int], ...]


def header_of(path: Path) -> Path | None:
    """The header of a record that is named by one of its data files or without a suffix."""
    if path.suffix.lower() == ".hea":
        return path
    if not path.is_file():
        return next((h for s in (".hea", ".HEA") if (h := Path(f"{path}{s}")).is_file()), None)
    for header in (path.with_suffix(".hea"), path.with_suffix(".HEA")):
        if header.is_file() and any(line.split()[0] == path.name for line in _lines(header)[1:]):
            return header
    return None


def files_of(path: Path) -> list[Path]:
    """Every file that reading `path` may open: itself, or a record's headers and data files."""
    if not (found := header_of(path)):
        return [path]
    header = _parse(found)
    parts = [header, *(_segment(header, name) for name, _ in header.segments if name != "~")]
    return [file for p in parts for file in (p.path, *(p.path.parent / s.file for s in p.signals))]


def recognises(head: bytes) -> bool:
    lines = _statements(head.decode("latin-1"))
    signal = len(lines) > 1 and RECORD_LINE.fullmatch(lines[0]) and SIGNAL_LINE.fullmatch(lines[1])
    return bool(signal and re.fullmatch(r"[\w-]+\.[A-Za-z]\w*", signal["file"]))


def open_lead(path: Path, rate_hz: float | None, lead: Lead) -> Stream:
    header = _parse(path)
    layout = header
    if header.segments:
        layout = _segment(header, next((name for name, _ in header.segments if name != "~"), "~"))
    position = choose_lead(path, dict(enumerate(signal.label for signal in layout.signals)), lead)
    signal = layout.signals[position]
    if header.segments:
        frames = sum(length for _, length in header.segments)
        limits.check(path, "samples", frames * signal.per_frame, limits.MAX_SAMPLES)
        blocks = _joined(header, layout, position)
    else:
        frames, blocks = header.frames or 0, _blocks(header, position)
    stated_hz = header.rate_hz and header.rate_hz * signal.per_frame
    return Stream(str(path), blocks, stated_hz, lead_name(signal.label), frames * signal.per_frame)


def _statements(text: str) -> list[str]:
    lines = (line.strip() for line in re.split(r"[\r\n]", text.removeprefix("\xef\xbb\xbf")))
    return [line for line in lines if line and not line.startswith("#")]


def _lines(path: Path) -> list[str]:
    limits.check(path, "bytes in a header", path.stat().st_size, MAX_HEADER_BYTES)
    return _statements(path.read_bytes().decode("latin-1")) if path.is_file() else []


def _damaged(path: Path, cause: str = "the WFDB header is damaged") -> InputError:
    return InputError(f"{path}: {cause}. Copy or download the record again.")


def _parse(path: Path) -> Header:
    lines = [line[:1000] for line in _lines(path)]
    if not lines or not (record := RECORD_LINE.fullmatch(lines[0])):
        raise _damaged(path)
    limits.check(path, "channels", int(record["signals"]), limits.MAX_CHANNELS)
    count = int(record["segments"] or record["signals"])
    pattern = SEGMENT_LINE if record["segments"] else SIGNAL_LINE
    found = [
        match for line in lines[1 : count + 1] if "\0" not in line and (match := pattern.fullmatch(line))
    ]
    if len(found) != count:
        raise _damaged(path)
    rate_hz, frames = float(record["rate"] or 0) or None, int(record["frames"] or 0) or None
    if record["segments"]:
        return Header(path, rate_hz, frames, (), tuple((line["name"], int(line["frames"])) for line in found))
    return Header(path, rate_hz, frames, tuple(map(_signal, found)), ())


def _signal(line: re.Match[str]) -> Signal:
    return Signal(
        file=line["file"].encode("latin-1").decode(errors="surrogateescape"),
        format=int(line["format"]),
        per_frame=int(line["per_frame"] or 1),
        skew=int(line["skew"] or 0),
        offset=int(line["offset"] or 0),
        gain=float(line["gain"] or 0) or DEFAULT_GAIN,
        baseline=int(line["baseline"] or line["zero"] or 0),
        unit=(line["unit"] or "mV").replace("\xc2\xb5", "u"),
        label=line["label"] or "",
    )


def _segment(header: Header, name: str) -> Header:
    segment = _parse(header.path.parent / f"{name}.hea")
    if segment.segments or segment.rate_hz != header.rate_hz:
        raise _damaged(segment.path, "this segment does not fit its record")
    return segment


def _joined(header: Header, layout: Header, position: int) -> Iterator[FloatArray]:
    wanted = layout.signals[position]
    for name, frames in header.segments:
        if not frames:
            continue
        segment = None if name == "~" else _segment(header, name)
        labels = [signal.label for signal in segment.signals] if segment else []
        if segment is None or wanted.label not in labels:
            yield from gap(frames * wanted.per_frame)
            continue
        here = position if labels[position : position + 1] == [wanted.label] else labels.index(wanted.label)
        if segment.signals[here].per_frame != wanted.per_frame or segment.frames not in (None, frames):
            raise _damaged(segment.path, "this segment does not fit its record")
        yield from _blocks(segment, here)


def _blocks(header: Header, position: int) -> Iterator[FloatArray]:
    signal = header.signals[position]
    data = header.path.parent / signal.file
    if Path(signal.file).name != signal.file or not data.is_file():
        raise InputError(f"{header.path}: its data file {signal.file} is missing. Put it in the same folder.")
    if signal.format in RARE_FORMATS:
        yield from _rare_blocks(header, position)
        return
    if signal.format not in BITS:
        raise _damaged(header.path, f"there is no WFDB sample format {signal.format}")
    bits = BITS[signal.format]
    width = sum(other.per_frame for other in header.signals if other.file == signal.file)
    first = sum(other.per_frame for other in header.signals[:position] if other.file == signal.file)
    offset = next(other.offset for other in header.signals if other.file == signal.file)
    stored = max(0, data.stat().st_size - offset) * 8 // (bits * width)
    frames = header.frames or stored
    if stored < frames:
        raise _damaged(
            data, f"the file is truncated, with {stored:,} of the {frames:,} samples in its header"
        )
    step = 2 * max(1, BLOCK_SAMPLES // width // 2)  # Format 212 packs samples in pairs.
    with data.open("rb") as file:
        file.seek(offset)
        for start in range(0, frames, step):
            count = min(step, frames - start) * width
            rows = decode(file.read(-(-count * bits // 8)), signal.format)[:count].reshape(-1, width)
            digital = rows[max(0, signal.skew - start) :, first : first + signal.per_frame].ravel()
            values = (digital.astype(float) - signal.baseline) * (millivolts(signal.unit) / signal.gain)
            values[digital == -(2 ** (bits - 1))] = np.nan
            yield values
    yield from gap(min(signal.skew, frames) * signal.per_frame)


def decode(raw: bytes, format_: int) -> IntArray:
    """The signed samples in whole bytes of one of the formats in `BITS`."""
    if format_ in (212, 24):
        triples = np.frombuffer(raw + bytes(-len(raw) % 3), np.uint8).reshape(-1, 3)
        a, b, c = triples.astype(np.int32).T
        if format_ == 24:
            return (a << 8 | b << 16 | c << 24) >> 8
        return np.stack([a | (b & 15) << 8, c | (b >> 4) << 8], axis=1).ravel() << 20 >> 20
    if format_ in (80, 160):
        return np.frombuffer(raw, "u1" if format_ == 80 else "<u2").astype(np.int32) - 2 ** (
            BITS[format_] - 1
        )
    return np.frombuffer(raw, {16: "<i2", 61: ">i2", 32: "<i4"}[format_])


def _rare_blocks(header: Header, position: int) -> Iterator[FloatArray]:
    import wfdb

    signal = header.signals[position]
    limits.check(header.path, "samples", (header.frames or 0) * len(header.signals), limits.MAX_SAMPLES)
    # Format 8 stores differences, so it cannot be entered midway.
    step = BLOCK_SAMPLES if header.frames and signal.format != 8 else limits.MAX_SAMPLES
    for start in range(0, header.frames or 1, step):
        stop = header.frames and min(start + step, header.frames)
        try:
            name = str(header.path.absolute().with_suffix(""))
            record = wfdb.rdrecord(name, start, stop, channels=[position], smooth_frames=False)
        except Exception:  # The library fails on damaged files with errors of every type.
            raise _damaged(header.path, "the record's data file is damaged or truncated") from None
        yield record.e_p_signal[0] * millivolts(signal.unit)
