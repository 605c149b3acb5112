"""The PhysioNet/CinC Challenge 2017: hand-held recordings without person ids. Clifford et al. 2017."""

import re
from collections.abc import Iterator
from pathlib import Path

from ecgdl.corpora.index import Record
from ecgdl.corpora.source import PhysioNet, Source, name_in

PATTERN = "A0[0-9][0-9][0-9][0-9].hea"
NOISE = re.compile(r"(A\d{5}),~")


def index(root: Path) -> Iterator[Record]:
    labels = root / "REFERENCE.csv"
    noise = set(NOISE.findall(labels.read_text("latin-1"))) if labels.is_file() else set()
    for path in sorted(root.glob(PATTERN), key=str):
        if path.stem not in noise:
            yield Record(path, name_in(root, path), subject=path.stem, session="1", lead=0)


SOURCE = Source(
    index,
    PATTERN,
    PhysioNet("challenge-2017/1.0.0", r"training2017\.zip|A\d{5}\.(hea|mat)|REFERENCE\.csv", "100 MB"),
    labelled=False,
)
