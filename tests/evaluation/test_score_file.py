import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgdl.errors import InputError
from ecgdl.evaluation.scores import Scores

HEADER = "probe,probe_subject,subject,score\n"
PLAIN = HEADER + "p.txt,007,007,0.5\np.txt,007,Zoë,-1.25\nq.txt,Zoë,007,\nq.txt,Zoë,Zoë,2\n"
NAMES = st.text("=+-@'\",; \t\n#a0é", min_size=1, max_size=5).filter(lambda name: name == name.strip())


def test_the_file_has_the_promised_columns_and_nothing_a_spreadsheet_would_run(tmp_path):
    values = np.array([[-0.1, np.nan]], np.float32)
    Scores(("=1+1",), ("007",), ("007", "@home"), values).write_csv(tmp_path / "scores.csv")
    assert list(csv.reader((tmp_path / "scores.csv").read_text().splitlines())) == [
        ["probe", "probe_subject", "subject", "score"],
        ["'=1+1", "007", "007", "-0.1"],
        ["'=1+1", "007", "'@home", ""],
    ]


@given(st.lists(NAMES, min_size=2, max_size=2, unique=True), st.floats(allow_infinity=False))
def test_any_names_and_scores_come_back(tmp_path_factory, names, score):
    path, names = tmp_path_factory.getbasetemp() / "round-trip.csv", tuple(names)
    scores = Scores(names, (names[1], ""), names, np.array([[score, 0.25], [np.nan, -3]]))
    scores.write_csv(path)
    back = Scores.read_csv(path)
    assert (back.probes, back.probe_subjects, back.subjects) == (names, (names[1], ""), names)
    np.testing.assert_array_equal(back.values, scores.values)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace(",", ";").replace("0.5", "0,5").replace("1.25", "1,25").encode("cp1252"),
        (
            "Face scores,,,\n\n" + PLAIN.replace(HEADER, "Probe, Probe Subject, SUBJECT, Score\n,,,\n")
        ).encode(),
        PLAIN.replace("q.txt,Zoë,007,\n", HEADER).encode(),
        PLAIN.replace("007,\n", "007,#N/A\n").encode(),
        "".join(
            f"{i},{','.join(row.split(',')[::-1])}\n" for i, row in enumerate(PLAIN.splitlines())
        ).encode(),
    ],
    ids=["mark", "utf-16", "decimal comma", "title", "joined, with a gap", "not available", "other order"],
)
def test_a_spreadsheets_dialects_read_the_same(tmp_path, content):
    (tmp_path / "scores.csv").write_bytes(content)
    scores = Scores.read_csv(tmp_path / "scores.csv")
    assert scores.probe_subjects == scores.subjects == ("007", "Zoë")
    np.testing.assert_array_equal(scores.values, [[0.5, -1.25], [np.nan, 2]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read"),
        ("", "no header"),
        ("\0\1\2\3\4", "not text"),
        (HEADER, "no scores"),
        ("probe,subject,score,score\n", "column twice"),
        (HEADER + "p,a,a,high\n", "line 2: 'high' is not a score"),
        (HEADER + "p,a,a,0,5\n", "line 2: has more cells"),
        (HEADER + "p,a,,1\n", "line 2: lacks"),
        (HEADER + "p,a,a,1\np,a,a,2\n", "another score"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "scores.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        Scores.read_csv(tmp_path / "scores.csv")
