"""All that evaluation knows of the thing it measures."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from ecgdl.corpora.index import Record
from ecgdl.recording import FloatArray


class System(Protocol):
    """A network, a classical baseline or a fusion, already fitted on other people."""

    def score(self, enrolments: Mapping[str, Sequence[Record]], probes: Sequence[Record]) -> FloatArray:
        """Enrol each person on their records, then score every probe against every person.

        Returns shape (probes, people). Higher is more alike; NaN marks an unusable probe or enrolment.
        """
        ...
