import io
import logging
import os
import struct
import subprocess
import sys
import tracemalloc
import zlib
from contextlib import suppress

import edfio
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ecgdl.errors import EcgdlError, InputError, UnusableSignalError
from ecgdl.formats import limits, read, read_blocks

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NAME, BORN = "Quixote", "1961"
KINDS = (
    "r.csv",
    "stamps.csv",
    "watch.csv",
    "bare.csv",
    "r.edf",
    "r.hea",
    "r.mat",
    "r4.mat",
    "r.npy",
    "r.npz",
)


@pytest.fixture(scope="module")
def samples(tmp_path_factory, ecg):
    """One small file of each kind at 250 Hz, with a name and a birth date wherever the format has room."""
    folder, signal = tmp_path_factory.mktemp("samples"), ecg(250, 1)
    top = f"Name,{NAME}\nBorn,{BORN}-01-01\n"
    rows = "".join(f"{i / 250},{value}\n" for i, value in enumerate(signal))
    (folder / "r.csv").write_text(f"{top}time,ecg\n{rows}")
    (folder / "bare.csv").write_text(f"Born,{BORN}\nName,{NAME}\n{rows}")
    stamped = "".join(f"2024-03-01 10:15:{i / 250:06.3f};{value}\n" for i, value in enumerate(signal))
    (folder / "stamps.csv").write_text(f"{NAME} {BORN};\n{stamped}")
    column = "\n".join(map(str, signal))
    (folder / "watch.csv").write_text(f"{top}Device,Watch6\nRate,250 hertz\nLead,I\nUnit,mV\n\n{column}")
    channels = [edfio.EdfSignal(signal, 250, label=label) for label in ("Resp", "ECG")]
    edfio.Edf(channels, patient=edfio.Patient(name=NAME, additional=[BORN])).write(folder / "r.edf")
    (folder / "r.hea").write_text(f"r 1 250 250\nr.dat 16 1000 16 0 0 0 0 ECG {NAME}\n# {NAME} {BORN}\n")
    np.round(signal * 1000).astype("<i2").tofile(folder / "r.dat")
    scipy.io.savemat(folder / "r.mat", {"s": {"fs": 250, "name": NAME, "ecg": signal}})
    scipy.io.savemat(folder / "r4.mat", {"fs": 250, "name": NAME, "ecg": signal}, format="4")
    np.save(folder / "r.npy", signal)
    np.savez(folder / "r.npz", ecg=signal, fs=250, name=NAME)
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_blocks_add_up_to_the_recording(samples, ecg, kind):
    blocks = list(read_blocks(samples / kind, 0.4, 250))
    assert [len(block.signal) for block in blocks] == [100, 100, 50]
    assert_array_equal(np.concatenate([block.signal for block in blocks]), read(samples / kind, 250).signal)
    assert_allclose(read(samples / kind, 250).signal, ecg(250, 1), atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_names_and_birth_dates_stay_in_the_file(samples, kind, caplog):
    with caplog.at_level(logging.DEBUG):
        said = [str(read(samples / kind, 250).lead)]
        for options in ({"lead": "V6"}, {"rate_hz": 1000}):
            try:
                read(samples / kind, **options)
            except InputError as error:
                said.append(str(error))
    everything = " ".join([*said, caplog.text]).replace(str(samples), "")
    assert len(said) > 1
    assert NAME not in everything
    assert BORN not in everything


def assert_recording_or_our_error(path, rate_hz):
    with suppress(EcgdlError):
        recording = read(path, rate_hz)
        assert recording.signal.ndim == 1
        assert len(recording.signal)
        assert not np.isinf(recording.signal).any()
        assert limits.is_usable_rate(recording.rate_hz)


PIECES = [
    *'0123456789,;.-e:\t" #\n\n\n\0',
    "1e308",
    "nan",
    "time",
    "ecg",
    "fs=",
    "10:15:00",
    "\n1,2",
    "\n0.004",
]


@settings(max_examples=300)
@given(
    content=st.binary(max_size=300)
    | st.lists(st.sampled_from(PIECES), max_size=80).map("".join).map(str.encode),
    name=st.sampled_from(["any.csv", "any.hea"]),
    rate_hz=st.sampled_from([None, 250]),
)
def test_arbitrary_bytes_give_a_recording_or_our_error(samples, content, name, rate_hz):
    (samples / name).write_bytes(content)
    assert_recording_or_our_error(samples / name, rate_hz)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=60)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 800), st.integers(0, 255) | st.sampled_from(b"09-.e \n")), max_size=4
    ),
    length=st.none() | st.integers(0, 2000),
)
def test_damaged_files_give_a_recording_or_our_error(samples, kind, edits, length):
    content = bytearray((samples / kind).read_bytes())
    for position, byte in edits:
        content[position % len(content)] = byte
    (path := samples / f"damaged-{kind}").write_bytes(content[:length])
    assert_recording_or_our_error(path, 250)


def test_what_is_no_recording_is_refused_with_its_cause(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "picture").write_bytes(b"\x89PNG\r\n\x1a\n" + np.random.default_rng(0).bytes(3000))
    (tmp_path / "letter").write_text("Dear Jane,\nthe recording is attached.\n")
    (tmp_path / "header").write_text("time,ecg\n")
    (tmp_path / "log").write_text(
        "time,heart rate (bpm)\n" + "".join(f"{i},{70 + i % 3}\n" for i in range(99))
    )
    os.mkfifo(tmp_path / "pipe")
    causes = {"empty": "is empty", "picture": "binary", "letter": "no samples", "header": "no samples"}
    causes |= {
        "log": "no ECG",
        "pipe": "pipe",
        ".": "folder",
        "absent": "no such file",
        "x" * 300: "too long",
    }
    for name, cause in causes.items():
        with pytest.raises(EcgdlError, match=cause) as error:
            read(tmp_path / name)
        assert str(error.value).startswith(str(tmp_path / name))


@pytest.mark.parametrize("rate_hz", [0, -250, 50, 1e9, float("nan")])
def test_an_impossible_rate_is_refused(samples, rate_hz):
    with pytest.raises(InputError, match="100 to 5000 Hz"):
        read(samples / "r.npy", rate_hz)


def oversized(samples):
    edf, npy = (samples / "r.edf").read_bytes(), io.BytesIO()
    np.lib.format.write_array_header_1_0(npy, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    bomb = zlib.compress(struct.pack("<2I", 14, 2**32 - 8) + bytes(10**6))
    times = [*np.arange(300) / 250, *(1e9 + np.arange(300) / 250)]
    return {
        "samples.hea": b"r 1 250 99999999999\nr.dat 16\n",
        "channels.hea": b"r 99999999 250 250\nr.dat 16\n",
        "segments.hea": b"m/2 1 250\nr 250\n~ 99999999999\n",
        "records.edf": edf[:236] + b"99999999" + edf[244:],
        "channels.edf": edf[:252] + b"9999" + edf[256:],
        "shape.npy": npy.getvalue(),
        "bomb.mat": (samples / "r.mat").read_bytes()[:128] + struct.pack("<2I", 15, len(bomb)) + bomb,
        "line.csv": b"1" * 5_000_000,
        "columns.csv": (b"1," * 2000 + b"\n") * 300,
        "pause.csv": "".join(f"{time:.3f},{i % 7}\n" for i, time in enumerate(times)).encode(),
    }


def test_sizes_beyond_the_limits_are_refused_in_little_memory(samples):
    files = oversized(samples)
    for name, content in files.items():
        (samples / name).write_bytes(content)
    with (samples / "sparse.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    for name in [*files, "sparse.csv"]:
        tracemalloc.start()
        with pytest.raises(InputError, match=r"limit|truncated"):
            read(samples / name, 250)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20e6, name


def test_a_long_record_is_followed_in_bounded_memory(tmp_path):
    (tmp_path / "day.hea").write_text("day 1 250\nday.dat 16 200 16 0 0 0 0 I\n")
    with (tmp_path / "day.dat").open("wb") as file:
        file.truncate(2 * 250 * 86400)
    tracemalloc.start()
    hours = sum(block.duration_s for block in read_blocks(tmp_path / "day", 600)) / 3600
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert hours == 24
    assert peak < 50e6


def test_standard_input_is_yielded_as_it_arrives(monkeypatch, ecg):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)  # Reading ahead would fail the test instead of hanging it.
    lines = [f"{i / 250},{value}\n" for i, value in enumerate(ecg())]
    with os.fdopen(reading) as stdin, os.fdopen(writing, "w") as device:
        monkeypatch.setattr(sys, "stdin", stdin)
        blocks = read_blocks("-", 1)
        for start in range(0, 1000, 250):
            print(end="".join(lines[start : start + 250]), file=device, flush=True)
            assert_allclose(next(blocks).signal, ecg()[start : start + 250], atol=1e-6)
        device.close()
        assert not list(blocks)


def test_reading_imports_no_heavy_library(samples):
    code = (
        "import sys; from ecgdl.formats import read; [read(path, 250) for path in sys.argv[1:]];"
        "print(*{'pandas', 'scipy', 'torch', 'wfdb'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *(samples / kind for kind in KINDS)], capture_output=True
    )
    assert (done.returncode, done.stdout.strip()) == (0, b"")


def test_every_export_holds_the_signal_it_was_made_from(real_data):
    original = read(real_data / "ecgid/Person_01/rec_1").signal
    paths = sorted((real_data / "exports/same_person").iterdir())
    assert len(paths) >= 12
    for path in paths:
        recording = read(path, 500 if path.name.startswith("bare") else None)
        assert recording.duration_s == pytest.approx(20, abs=0.01), path.name
        known = np.flatnonzero(np.isfinite(recording.signal))
        expected = np.interp(known / recording.rate_hz, np.arange(len(original)) / 500, original)
        assert abs(np.corrcoef(expected, recording.signal[known])[0, 1]) > 0.995, path.name
    for name, cause in {"header_only.csv": "no samples", "heart_rate_log.csv": "heart rate"}.items():
        with pytest.raises(UnusableSignalError, match=cause):
            read(real_data / "exports/unusable" / name)
