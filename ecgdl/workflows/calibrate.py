"""`ecgdl calibrate`: refit a model's score scale and thresholds on a user's own device and people."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ecgdl.errors import UsageError
from ecgdl.evaluation.protocols import Trials, make_trials, pick_protocol
from ecgdl.recognition.recognizer import Recognizer
from ecgdl.scoring.calibration import Calibration
from ecgdl.workflows import systems
from ecgdl.workflows.cohorts import open_store
from ecgdl.workflows.provenance import provenance_of, records_in


def recalibrated(recognizer: Recognizer, data: Mapping[str, Any]) -> tuple[Recognizer, Trials]:
    """The model calibrated on the corpus that `data` describes, and the trials that it took."""
    store = open_store(data, recognizer.frontend)
    corpus, fitted = store.corpus, set(recognizer.provenance.recordings)
    seen = {record.subject for record in corpus.records if store.digest(record) in fitted}
    if seen:
        raise UsageError(
            f"{data['root']}: the model was fitted on {len(seen)} of these people, such as {min(seen)}, so "
            "thresholds from them would be too hopeful. Leave them out, or start from the original model."
        )
    trials = make_trials(corpus.records, pick_protocol(corpus.records))
    raw = replace(recognizer, calibration=Calibration())
    calibration, _ = systems.calibrate(systems.NetworkSystem(raw, store.beats), trials)
    if not calibration.rates:
        raise UsageError(f"{data['root']}: too few usable recordings to fix a threshold. Add people.")
    provenance = recognizer.provenance.joined(provenance_of(store, records_in(trials)))
    return replace(recognizer, calibration=calibration, provenance=provenance), trials
