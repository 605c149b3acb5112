"""`ecgdl train`: fit a network or a baseline, fix its threshold, test it and fill the run folder."""

import logging
import shlex
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from hydra.errors import InstantiationException
from hydra.utils import instantiate

from ecgdl.data.sampling import TrainingSet
from ecgdl.errors import EcgdlError, UsageError
from ecgdl.evaluation.metrics import figures
from ecgdl.evaluation.protocols import run_trials
from ecgdl.evaluation.results import RunInfo, write_results
from ecgdl.evaluation.scores import Scores
from ecgdl.evaluation.system import System
from ecgdl.frontend import build_frontend
from ecgdl.recognition import model_file
from ecgdl.recognition.recognizer import Recognizer
from ecgdl.scoring.calibration import DEFAULT_FAR
from ecgdl.training.loop import is_first_rank
from ecgdl.workflows import run_folder
from ecgdl.workflows.cohorts import Cohorts, data_digest, deal, training_sets
from ecgdl.workflows.config import Config, load, make, recipe
from ecgdl.workflows.network import Training, assemble
from ecgdl.workflows.provenance import provenance_of, records_in, seen_people
from ecgdl.workflows.systems import NetworkSystem, calibrate, describe, latency_ms, usual_threshold

log = logging.getLogger(__name__)


def configure(overrides: Sequence[str]) -> Config:
    config = load("config", overrides)
    return config | {"name": run_folder.recipe_name(config, overrides)}


def train(overrides: Sequence[str] = ()) -> dict[str, Any] | None:
    """Make one run, and return its metrics with `run_dir` added. Ranks other than the first return None."""
    config = configure(overrides)
    folder = Path(config["run_dir"]).expanduser() if config["run_dir"] else run_folder.choose_folder(config)
    frontend = make("frontend", build_frontend, **config["frontend"])
    model = _baseline(config) if config.get("baseline") else assemble(config, frontend)
    if not is_first_rank():
        cohorts = deal(config, frontend)
        Training(config, model, training_sets(config, cohorts), cohorts.validation, folder).run()
        return None

    run_folder.check(folder, config)
    cohorts = deal(config, frontend)
    if isinstance(model, Recognizer):
        job = partial(_train_network, config, model, training_sets(config, cohorts))
    else:
        job = partial(_fit_baseline, config, model)
    kept = [o for o in overrides if o.lstrip("+").partition("=")[0] not in ("run_dir", "overwrite")]
    again, argv = ["train", *kept, f"run_dir={folder}"], sys.argv
    with run_folder.claim(folder, config):
        # Lightning starts the other ranks by repeating the command line, which must name this folder.
        sys.argv = [argv[0], *again]
        try:
            return job(cohorts, folder) | {"run_dir": str(folder)}
        except KeyboardInterrupt:
            log.info(f"Interrupted. To resume, run: {shlex.join(['ecgdl', *again])}")
            raise
        finally:
            sys.argv = argv


def _baseline(config: Config) -> Any:
    try:
        return instantiate(config["baseline"], _convert_="all")
    except InstantiationException as error:
        if isinstance(error.__cause__, EcgdlError):
            raise error.__cause__ from None
        raise UsageError(f"baseline: {error.__cause__ or error}. See docs/baselines.md.") from error


def _fit_baseline(config: Config, baseline: Any, cohorts: Cohorts, folder: Path) -> dict[str, Any]:
    start = time.perf_counter()
    system = baseline.fit(cohorts.store.frontend, cohorts.training, config["seed"])
    seconds = time.perf_counter() - start
    validation = run_trials(system, cohorts.validation)
    impostor = validation.impostor
    threshold = float(np.quantile(impostor, 1 - DEFAULT_FAR, method="higher")) if len(impostor) else None
    closed_set = config["closed_set"] or getattr(baseline, "closed_set", False)
    about = {"model": "baseline", "closed_set": closed_set, "train_s": seconds}
    return _test(config, cohorts, folder, system, validation, threshold, about)


def _train_network(
    config: Config, untrained: Recognizer, sets: Sequence[TrainingSet], cohorts: Cohorts, folder: Path
) -> dict[str, Any]:
    store = cohorts.store
    training = Training(config, untrained, sets, cohorts.validation, folder)
    recognizer = training.run()
    calibration, validation = calibrate(NetworkSystem(recognizer, store.beats), cohorts.validation)
    provenance = recognizer.provenance.joined(provenance_of(store, records_in(cohorts.validation)))
    recognizer = replace(recognizer, calibration=calibration, provenance=provenance)
    model_file.save(recognizer, folder / model_file.MODEL_FILE)

    tested = cohorts.test or cohorts.validation
    about = describe(recognizer) | {
        "closed_set": config["closed_set"],
        "train_s": training.seconds,
        "latency_ms": latency_ms(recognizer, filter(store.rows, tested.probes)),
        "seen_people": 0 if config["closed_set"] else len(seen_people(provenance, store, tested)),
    }
    system = NetworkSystem(recognizer, store.beats)
    return _test(config, cohorts, folder, system, validation, usual_threshold(calibration), about)


def _test(
    config: Config,
    cohorts: Cohorts,
    folder: Path,
    system: System,
    validation: Scores,
    threshold: float | None,
    about: dict[str, Any],
) -> dict[str, Any]:
    """With no test fold, the results are those of the validation people, marked as seen."""
    store, trials = cohorts.store, cohorts.test or cohorts.validation
    info = RunInfo(
        name=config["name"],
        recipe=recipe(config),
        data=store.corpus.name,
        data_digest=data_digest(store),
        protocol=trials.protocol,
        fold=config["data"]["fold"],
        seed=config["seed"],
        synthetic=store.corpus.synthetic,
        skipped=store.corpus.skipped,
        validation_eer=figures(validation)["eer"],
        **about,
    )
    if not cohorts.test:
        info = replace(info, seen_people=len(trials.enrolments))
    scores = run_trials(system, trials)
    embeddings = system.embeddings if isinstance(system, NetworkSystem) else None
    return write_results(
        folder, info, scores, trials, threshold, store.beats, embeddings, config["all_scores"]
    )
