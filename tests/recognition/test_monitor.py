import tracemalloc
from itertools import islice, repeat

import numpy as np
import pytest

from ecgdl.errors import UsageError
from ecgdl.formats import read_blocks
from ecgdl.recognition.monitor import CONTEXT_S, STEP_S, WINDOW_S, Reading, contexts, events, readings
from ecgdl.recording import Recording
from tests.recognition.small_models import calibrated

SCORES = {"+": 1.0, "-": -1.0, "?": None}


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("+++++", [("present", 2)]),
        ("+++--++??++-+-+-+", [("present", 2)]),
        ("+++--+--", [("present", 2), ("changed", 7)]),
        ("+++-?-?-", [("present", 2), ("changed", 7)]),
        (
            "+++???+++---+++",
            [("present", 2), ("lost", 5), ("returned", 8), ("changed", 11), ("returned", 14)],
        ),
        ("???---+++", [("lost", 2), ("changed", 5), ("present", 8)]),
        ("++?", [("present", 2)]),
        ("-+", [("changed", 1)]),
        ("?", [("lost", 0)]),
        ("", []),
    ],
)
def test_an_event_needs_enough_evidence_and_comes_once(script, expected):
    scripted = (Reading(step, SCORES[sign]) for step, sign in enumerate(script))
    assert [(event.kind, event.time_s) for event in events(scripted, 0.0, 3 * STEP_S)] == expected


@pytest.mark.parametrize("patience_s", [0, -1, float("nan"), float("inf")])
def test_a_patience_that_could_never_work_is_refused(patience_s):
    with pytest.raises(UsageError, match="patience"):
        next(events([], 0.0, patience_s))


@pytest.mark.parametrize("pieces", [1, 7, 500])
def test_contexts_do_not_depend_on_how_the_samples_arrive(pieces):
    blocks = (Recording(part, 100) for part in np.array_split(np.arange(9050.0), pieces))
    found = [(time_s, window.signal[-1], window.duration_s) for time_s, window in contexts(blocks)]
    ends_s = np.arange(WINDOW_S, 90.5, STEP_S)
    assert found == [(end_s, 100 * end_s - 1, min(end_s, CONTEXT_S)) for end_s in ends_s]


def test_a_stream_shorter_than_a_window_is_judged_whole():
    ((time_s, window),) = contexts(repeat(Recording(np.ones(100), 100), 3))
    assert time_s == window.duration_s == 3


def test_memory_does_not_grow_with_the_stream():
    tracemalloc.start()
    try:
        assert sum(1 for _ in contexts(repeat(Recording(np.ones(2000), 1000), 5000))) > 4990
        assert tracemalloc.get_traced_memory()[1] < 4_000_000
    finally:
        tracemalloc.stop()


def test_frequent_ectopic_beats_are_not_a_lost_signal(real_data):
    blocks = islice(read_blocks(real_data / "mitdb" / "119", 60), 5)
    found = list(readings(calibrated(), np.ones(calibrated().embedder.dim), blocks))
    assert len(found) == 146
    assert all(reading.score is not None for reading in found if reading.time_s >= CONTEXT_S)
