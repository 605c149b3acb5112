"""The recordings that a config names, cut into beats and dealt out to training, validation and test."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgdl.corpora import Record, load_corpus
from ecgdl.data.cache import BeatStore, prepare
from ecgdl.data.contents import text_digest
from ecgdl.data.sampling import TrainingSet
from ecgdl.errors import UsageError
from ecgdl.evaluation.protocols import Trials, make_trials, pick_protocol
from ecgdl.evaluation.splits import split_people
from ecgdl.frontend import Frontend
from ecgdl.workflows.config import Config, without

SPLIT_KEYS = ("fold", "folds", "validation", "beats_per_person")


@dataclass(frozen=True)
class Cohorts:
    """Who may be used for what. Whatever is fitted gets `training` and `validation`, never `test`."""

    store: BeatStore
    training: tuple[Record, ...]
    validation: Trials
    test: Trials | None


def open_store(data: Mapping[str, Any], frontend: Frontend) -> BeatStore:
    return prepare(load_corpus(**without(data, *SPLIT_KEYS)), frontend)


def data_digest(store: BeatStore) -> str:
    return text_digest(
        [(record.subject, record.session, store.digest(record)) for record in store.corpus.records]
    )


def deal(config: Config, frontend: Frontend) -> Cohorts:
    data = config["data"]
    if not data["validation"]:
        raise UsageError("data.validation must be above 0: its people choose the model and its thresholds.")
    store = open_store(data, frontend)
    corpus = store.corpus
    split = split_people(corpus.subjects, data["fold"], data["folds"], data["validation"])
    protocol = pick_protocol(corpus.records, config["protocol"]["name"])
    test = make_trials(corpus.records_of(split.test), protocol) if split.test else None
    training = corpus.records_of(split.train)
    if config["closed_set"] and test:
        training += tuple(record for records in test.enrolments.values() for record in records)
    try:
        validation = make_trials(corpus.records_of(split.validation), protocol)
    except UsageError as error:
        raise UsageError(f"Among the validation people: {error} Or raise data.validation.") from error
    return Cohorts(store, training, validation, test)


def training_sets(config: Config, cohorts: Cohorts) -> list[TrainingSet]:
    """The main corpus's training people, then each corpus of the mix without anyone from the main one."""
    main = cohorts.store
    sets = [TrainingSet(main, cohorts.training, beats_per_person=config["data"]["beats_per_person"])]
    known = {main.digest(record) for record in main.corpus.records}
    for key, entry in config["mix"].items():
        if not (weight := entry.get("weight", 1)):
            continue
        name = entry.get("name", key)
        root = entry.get("root") or _beside(config["data"]["root"], name)
        store = open_store(without(entry, "weight") | {"name": name, "root": root}, main.frontend)
        shared = {record.subject for record in store.corpus.records if store.digest(record) in known}
        if name == main.corpus.name:
            shared |= set(main.corpus.subjects)
        sets.append(TrainingSet(store, [r for r in store.corpus.records if r.subject not in shared], weight))
    return sets


def _beside(main_root: str | None, name: str) -> Path | None:
    """A folder of that name beside the main corpus or under $ECGDL_DATA. None leads to a download."""
    parents = [main_root and Path(main_root).absolute().parent, os.environ.get("ECGDL_DATA")]
    return next((Path(parent, name) for parent in parents if parent and Path(parent, name).is_dir()), None)
