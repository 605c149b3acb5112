"""`ecgdl train -m`: many runs through Hydra's sweepers and launchers."""

import json
import logging
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from ecgdl.errors import EcgdlError
from ecgdl.evaluation.results import METRICS
from ecgdl.storage import bundled, writing
from ecgdl.workflows import run_folder
from ecgdl.workflows.config import explained, quoted
from ecgdl.workflows.train import configure, train

log = logging.getLogger(__name__)

SEARCH_RESULTS = "optimization_results.yaml"
WORST_EER = 1.0  # What a search is told of a failed job.


def sweep(overrides: Sequence[str], on_result: Callable[[dict[str, Any]], None]) -> list[str]:
    """Make every run under `run_dir`, and return a message for each that failed.

    Finished runs are kept and unfinished ones resumed, so the same command takes up a broken sweep.
    """
    given = [override for override in overrides if override.startswith("run_dir=")]
    parent = Path(given[-1].partition("=")[2]).expanduser() if given else run_folder.RUNS
    with writing(parent):
        parent.mkdir(parents=True, exist_ok=True)
    # Launchers may run jobs in other processes and on other nodes, so failures travel through files.
    with TemporaryDirectory(prefix=".sweep-", dir=parent) as scratch:

        def job(_: DictConfig) -> float:
            own = list(HydraConfig.get().overrides.task)
            try:
                metrics = _run(own, parent)
            except Exception as error:
                cause = str(error) if isinstance(error, EcgdlError) else repr(error)
                log.error(message := f"Failed: {' '.join(own)}: {cause}")
                Path(scratch, f"{HydraConfig.get().job.num:06}.failed").write_text(
                    message, "utf-8", "replace"
                )
                return WORST_EER
            on_result(metrics)
            return metrics["validation_eer"]

        swept = [o if "," in o and ".root=" not in o else quoted(o) for o in overrides if o not in given]
        command = [
            "ecgdl",
            "--multirun",
            *swept,
            quoted(f"run_dir={scratch}").replace("run_dir", "hydra.sweep.dir", 1),
        ]
        with explained(), patch.object(sys, "argv", command), patch.dict(os.environ, HYDRA_FULL_ERROR="1"):
            hydra.main(str(bundled("configs")), "config", version_base="1.3")(job)()
        if (found := Path(scratch, SEARCH_RESULTS)).exists():
            log.info(f"The best settings are in {found.replace(parent / SEARCH_RESULTS)}")
        return [path.read_text("utf-8") for path in sorted(Path(scratch).glob("*.failed"))]


def _run(overrides: list[str], parent: Path) -> dict[str, Any]:
    config = configure(overrides)
    folder = run_folder.choose_folder(config, parent, reuse_finished=True)
    overrides = [*overrides, f"run_dir={folder}"]
    if run_folder.is_finished(folder) and not config["overwrite"]:
        log.info(f"{folder} is already finished.")
    elif config["trainer"]["devices"] == 1 and "strategy" not in config["trainer"]:
        train(overrides)
    else:
        # Lightning starts ranks by repeating the command line, so the job needs a command line of its own.
        done = subprocess.run([sys.executable, "-m", "ecgdl", "train", *overrides], stdout=subprocess.DEVNULL)
        if done.returncode:
            raise EcgdlError(f"its process ended with status {done.returncode}.")
    return json.loads((folder / METRICS).read_bytes()) | {"run_dir": str(folder)}
