"""Whom a model was fitted on, and whether it is being tested on them."""

from collections.abc import Iterable

from ecgdl.corpora import Record
from ecgdl.data.cache import BeatStore
from ecgdl.evaluation.protocols import Trials
from ecgdl.recognition.recognizer import Provenance


def records_in(trials: Trials) -> list[Record]:
    return [*(record for records in trials.enrolments.values() for record in records), *trials.probes]


def provenance_of(store: BeatStore, records: Iterable[Record]) -> Provenance:
    used = [record for record in records if store.rows(record)]
    return Provenance(
        people={store.corpus.name: sorted({record.subject for record in used})},
        recordings=sorted({store.digest(record) for record in used}),
        synthetic=store.corpus.synthetic,
    )


def seen_people(provenance: Provenance, store: BeatStore, trials: Trials) -> set[str]:
    """Tested people with an id from the same corpus, or a recording, that the model was fitted on."""
    ids, digests = set(provenance.people.get(store.corpus.name, ())), set(provenance.recordings)
    records = store.corpus.records_of(trials.enrolments)
    return {record.subject for record in records if record.subject in ids or store.digest(record) in digests}
