"""`ecgdl evaluate`: run a protocol on a corpus with finished models."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgdl.evaluation.protocols import make_trials, pick_protocol, run_trials
from ecgdl.evaluation.results import RunInfo, write_results
from ecgdl.evaluation.splits import split_people
from ecgdl.recognition import model_file
from ecgdl.workflows import run_folder
from ecgdl.workflows.cohorts import data_digest, open_store
from ecgdl.workflows.config import load, recipe
from ecgdl.workflows.provenance import seen_people
from ecgdl.workflows.stress import harder_probes, within_gap
from ecgdl.workflows.systems import MeanSystem, NetworkSystem, describe, latency_ms, usual_threshold


def evaluate(model: str | Path, overrides: Sequence[str] = (), trust: bool = False) -> dict[str, Any]:
    """Write a folder of results, and return its metrics with `run_dir` added."""
    config = load("evaluate", overrides)
    recognizers = [model_file.load(str(name), trust) for name in (model, *config["fuse"])]
    first = recognizers[0]
    names = "+".join(recognizer.provenance.name or "model" for recognizer in recognizers)
    config["name"] = str(
        config["name"] or names + run_folder.changes([o for o in overrides if "fuse=" not in o])
    )
    config["fuse"] = [recognizer.fingerprint for recognizer in recognizers[1:]]
    config["model"] = first.fingerprint
    folder = Path(config["run_dir"]).expanduser() if config["run_dir"] else run_folder.choose_folder(config)
    run_folder.check(folder, config)

    data, probes = config["data"], config["probes"]
    stores = [open_store(data, recognizer.frontend) for recognizer in recognizers]
    store, corpus = stores[0], stores[0].corpus
    people = (
        corpus.subjects
        if data["fold"] is None
        else split_people(corpus.subjects, data["fold"], data["folds"], 0).test
    )
    trials = make_trials(corpus.records_of(people), pick_protocol(corpus.records, config["protocol"]["name"]))
    if probes["gap_days"]:
        trials = within_gap(trials, probes["gap_days"])
    systems = [
        NetworkSystem(
            recognizer, own.beats, harder_probes(own, probes["beats"], probes["noise"], probes["snr_db"])
        )
        for recognizer, own in zip(recognizers, stores, strict=True)
    ]
    seen = set().union(*(seen_people(recognizer.provenance, store, trials) for recognizer in recognizers))
    info = RunInfo(
        name=config["name"],
        recipe=recipe(config),
        data=corpus.name,
        data_digest=data_digest(store),
        protocol=trials.protocol,
        fold=data["fold"],
        seed=first.provenance.seed,
        synthetic=corpus.synthetic,
        seen_people=len(seen),
        latency_ms=latency_ms(first, filter(store.rows, trials.probes)),
        skipped=corpus.skipped,
        **describe(first),
    )
    scores = run_trials(MeanSystem(systems), trials)
    # A mean of scores has a spread of its own, which no model's threshold was fixed for.
    threshold = usual_threshold(first.calibration) if len(systems) == 1 else None
    with run_folder.claim(folder, config):
        metrics = write_results(
            folder, info, scores, trials, threshold, store.beats, systems[0].embeddings, config["all_scores"]
        )
    return metrics | {"run_dir": str(folder)}
