"""MATLAB and NumPy files: named arrays, of which one is the ECG and another may give the rate."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecgdl.errors import EcgdlError, InputError, import_extra
from ecgdl.formats import limits
from ecgdl.formats.leads import choose_lead, lead_name, millivolts, words
from ecgdl.formats.stream import BLOCK_SAMPLES, Lead, Stream, scaled
from ecgdl.formats.timing import find_timing, is_axis
from ecgdl.recording import FloatArray

RATE = re.compile(
    r"(?:\w+ )*(?:fs|sr|srate|sfreq|sampl\w* ?(?:rate|freq\w*))(?: hz)?|(?:rate|freq\w*)(?: hz)?|hz"
)
NUMPY, ZIP, MATLAB, HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB ", b"MATLAB 7.3"
# Version 4 has no signature: a type code, two sizes, a flag for complex values, and a short name.
MATLAB_4 = re.compile(
    rb"[\x00\x0a\x14\x1e\x28\x32]\0\0\0.{3}[\0-\x7f].{3}[\0-\x7f]\0{4}[\x02-\x40]\0\0\0[A-Za-z]", re.S
)
SHORTEST = 32  # Anything shorter is a setting, not a signal.
DEEPEST = 4


def recognises(head: bytes) -> bool:
    matlab = head.startswith(MATLAB) and head[126:128] in (b"IM", b"MI")
    return matlab or head.startswith((NUMPY, ZIP)) or bool(MATLAB_4.match(head))


def open_lead(path: Path, rate_hz: float | None, lead: Lead) -> Stream:
    source = str(path)
    variables = _load(path)
    channels = list(_channels(source, variables))
    limits.check(source, "channels", len(channels), limits.MAX_CHANNELS)
    firsts = [next(_blocks(values)) for _, values in channels]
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


def _blocks(values: np.ndarray) -> Iterator[FloatArray]:
    for start in range(0, len(values), BLOCK_SAMPLES):
        with np.errstate(all="ignore"):
            block = values[start : start + BLOCK_SAMPLES].astype(float)
        yield block


def _stated_rate(source: str, variables: Mapping[str, np.ndarray]) -> float | None:
    rates = {n: float(v.item()) for n, v in variables.items() if v.size == 1 and RATE.fullmatch(words(n))}
    rates = {name: rate for name, rate in rates.items() if "ecg" in name.lower()} or rates
    if len(set(rates.values())) > 1:
        raise InputError(
            f"{source}: states several sampling rates ({', '.join(rates)}). Keep only the ECG's."
        )
    return next(iter(rates.values()), None)


def _channels(source: str, variables: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    for name, values in variables.items():
        values = values.squeeze()
        if values.ndim == 1 and len(values) >= SHORTEST:
            yield name, values
        elif values.ndim == 2 and max(values.shape) >= SHORTEST:
            rows = values if values.shape[0] < values.shape[1] else values.T
            limits.check(source, "channels", len(rows), limits.MAX_CHANNELS)
            # A matrix called "ecg" may well start with a column of times, so its name labels signals only.
            for row in rows:
                yield "" if is_axis("", next(_blocks(row))) else name, row


def _load(path: Path) -> dict[str, np.ndarray]:
    """Every array of real numbers, by name. Nothing is unpickled."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        head = file.read(len(HDF5))
        file.seek(0)
        try:
            if head.startswith(NUMPY):
                found = {"": np.lib.format.open_memmap(path, mode="r") if _npy_bytes(path, file) else None}
            elif head.startswith(ZIP):
                found = _npz(path)
            else:
                found = _hdf5(path) if head == HDF5 else _matlab(path, file)
            return dict(_numeric("", found, DEEPEST))
        except EcgdlError:
            raise
        except Exception:  # The libraries fail on damaged files with errors of every type.
            raise InputError(f"{path}: the file is damaged or truncated. Save or copy it again.") from None


def _numeric(name: str, value: Any, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        for key, inner in value.items() if depth else ():
            if not key.startswith("__"):
                yield from _numeric(f"{name}.{key}".strip("."), inner, depth - 1)
    elif isinstance(value, np.ndarray | np.number | int | float) and np.asarray(value).dtype.kind in "iuf":
        yield name, np.asarray(value)


def _check_size(path: Path, size: int) -> None:
    limits.check(path, "bytes of arrays", size, limits.MAX_ARRAY_BYTES)


def _npy_bytes(path: Path, file: IO[bytes]) -> int:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise InputError(
            f"{path}: holds pickled objects, which could run code. Save plain arrays of numbers."
        )
    _check_size(path, size := math.prod(shape) * dtype.itemsize)
    return size


def _npz(path: Path) -> dict[str, np.ndarray]:
    found, total = {}, 0
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError(f"{path}: is a workbook or a ZIP archive. Unpack it, or save the sheet as CSV.")
        for name in names:
            with archive.open(name) as file:
                _check_size(path, total := total + _npy_bytes(path, file))
                file.seek(0)
                found[name.removesuffix(".npy")] = np.lib.format.read_array(file, allow_pickle=False)
    return found


def _matlab(path: Path, file: IO[bytes]) -> dict[str, Any]:
    import scipy.io

    _check_size(path, path.stat().st_size)
    _check_size(path, sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(file)))
    return scipy.io.loadmat(file, simplify_cells=True)


def _hdf5(path: Path) -> dict[str, np.ndarray]:
    h5py = import_extra("h5py", "matlab")
    datasets = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char" and name[0] != "#":
            datasets[name.replace("/", ".")] = item

    with h5py.File(path, "r") as file:
        file.visititems(note)
        _check_size(path, sum(dataset.nbytes for dataset in datasets.values()))
        return {name: dataset[()] for name, dataset in datasets.items() if not dataset.external}
