"""MATLAB and NumPy files: named arrays, of which one is the ECG and another may give the rate."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ecgdl.errors import EcgdlError, InputError
from ecgdl.formats import limits, matlab
from ecgdl.formats.leads import ECG, RATE_LABEL, choose_lead, lead_name, millivolts, words
from ecgdl.formats.stream import BLOCK_SAMPLES, Lead, Stream, only_rate, scaled
from ecgdl.formats.timing import find_timing, is_axis
from ecgdl.recording import FloatArray

NUMPY, ZIP = b"\x93NUMPY", b"PK\x03\x04"
Variables = list[tuple[str, np.ndarray]]

SHORTEST = 32  # Anything shorter is a setting, not a signal.
JUDGED = 2**16  # Samples from which a channel is told from a clock.


def recognises(head: bytes) -> bool:
    return head.startswith((NUMPY, ZIP)) or matlab.recognises(head)


def open_lead(path: Path, rate_hz: float | None, lead: Lead) -> Stream:
    source = str(path)
    variables = _load(path)
    channels = list(_channels(source, variables))
    limits.check(source, "channels", len(channels), limits.MAX_CHANNELS)
    firsts = [_start(values) for _, values in channels]
    axes = {
        position: (label, firsts[position])
        for position, (label, _) in enumerate(channels)
        if len(channels) > 1 and is_axis(label, firsts[position])
    }
    labels = {position: label for position, (label, _) in enumerate(channels) if position not in axes}
    label, signal = channels[choose_lead(source, labels, lead)]
    axes = {position: axis for position, axis in axes.items() if len(channels[position][1]) == len(signal)}
    stated_hz = _stated_rate(source, variables)
    blocks = _blocks(signal)
    if timing := find_timing(source, axes, set(), stated_hz, rate_hz):
        pairs = zip(_blocks(channels[timing.position][1]), blocks, strict=True)
        blocks, stated_hz = timing.evenly(source, pairs), timing.rate_hz
    return Stream(source, scaled(blocks, millivolts(label)), stated_hz, lead_name(label), len(signal))


def _start(values: np.ndarray) -> FloatArray:
    return next(_blocks(values[:JUDGED]))


def _blocks(values: np.ndarray) -> Iterator[FloatArray]:
    for start in range(0, len(values), BLOCK_SAMPLES):
        with np.errstate(all="ignore"):
            block = values[start : start + BLOCK_SAMPLES].astype(float)
        yield block


def _stated_rate(source: str, variables: Variables) -> float | None:
    rates: dict[float, bool] = {}
    for name, values in variables:
        if values.size == 1 and RATE_LABEL.fullmatch(words(name)):
            rate_hz = float(values.item())
            rates[rate_hz] = rates.get(rate_hz, False) or bool(ECG.search(words(name)))
    return only_rate(source, rates)


def _channels(source: str, variables: Variables) -> Iterator[tuple[str, np.ndarray]]:
    for name, values in variables:
        values = values.squeeze()
        if values.ndim == 1 and len(values) >= SHORTEST:
            yield name, values
        elif values.ndim == 2 and max(values.shape) >= SHORTEST:
            rows = values if values.shape[0] < values.shape[1] else values.T
            limits.check(source, "channels", len(rows), limits.MAX_CHANNELS)
            # A matrix called "ecg" may well start with a column of times, so its name labels signals only.
            for row in rows:
                yield "" if is_axis("", _start(row)) else name, row


def _load(path: Path) -> Variables:
    """Every array of real numbers, with its name. Nothing is unpickled."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        head = file.read(len(NUMPY))
        file.seek(0)
        try:
            if head == NUMPY:
                return list(_numeric("", np.load(path, mmap_mode="r"))) if _npy_bytes(path, file) else []
            return list(_npz(path) if head.startswith(ZIP) else matlab.variables(path))
        except EcgdlError:
            raise
        except Exception:  # Damaged files raise errors of every type.
            raise InputError(f"{path}: the file is damaged or truncated. Save or copy it again.") from None


def _numeric(name: str, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    for field in values.dtype.names or ():
        yield from _numeric(f"{name}.{field}".strip("."), values[field])
    if values.dtype.kind in "iuf":
        yield name, values


def _npy_bytes(path: Path, file: IO[bytes]) -> int:
    header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError(f"{path}: holds pickled objects, which could run code. Save plain numeric arrays.")
    limits.check_arrays(path, size := math.prod(shape) * dtype.itemsize)
    return size


def _npz(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    total = 0
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError(f"{path}: is a workbook or a ZIP archive. Save the sheet as CSV, or unpack it.")
        for name in names:
            with archive.open(name) as file:
                limits.check_arrays(path, total := total + _npy_bytes(path, file))
                file.seek(0)
                yield from _numeric(name.removesuffix(".npy"), npy.read_array(file, allow_pickle=False))
