"""Choosing, claiming and resuming a run's folder."""

import logging
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import yaml
from filelock import FileLock, Timeout

from ecgdl.data.contents import text_digest
from ecgdl.errors import OutputError, UsageError
from ecgdl.evaluation.results import METRICS
from ecgdl.recognition.model_file import MODEL_FILE
from ecgdl.storage import cache_dir, write_file, writing
from ecgdl.workflows.config import CIRCUMSTANCES, Config, without

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
CONFIG = "config.yaml"
RUNS = Path("runs")
QUOTES = "'\""
RESULTS = (METRICS, "curves.json", "scores.csv", "report.html", "projector", "projector_config.pbtxt")
STATES = (MODEL_FILE, "last.ckpt", "pretrain.ckpt", "gan.ckpt", "generator.safetensors", "gan.json")
OUR_FILES = (CONFIG, *RESULTS, *STATES, "events.out.tfevents.*")
UNNAMED = re.compile(r"(model|view|head|experiment|seed|name|data|data\.folds?|.*root|hydra.*|trust)")


def recipe_name(config: Config, overrides: Sequence[str]) -> str:
    """A readable name: the experiment's or `model-view-head`, then whatever else was overridden."""
    pairs = [override.lstrip("+").partition("=")[::2] for override in overrides]
    if config["name"] and any(key == "name" for key, _ in pairs):
        return str(config["name"])
    if config["name"]:
        parts = [config["name"], *(value for key, value in pairs if key in ("model", "view", "head"))]
    else:
        parts = [config[group]["name"].rpartition(".")[2] for group in ("model", "view")]
        parts += [config["head"]["name"]] if config["supervised"] else []
    return "-".join(parts) + changes(overrides)


def changes(overrides: Sequence[str]) -> str:
    pairs = [override.lstrip("+").partition("=")[::2] for override in overrides]
    named = [(key, value) for key, value in pairs if not UNNAMED.fullmatch(key) and key not in CIRCUMSTANCES]
    return "".join(f" {key.rpartition('.')[2]}={Path(value.strip(QUOTES)).name}" for key, value in named)


def choose_folder(config: Config, parent: Path = RUNS, reuse_finished: bool = False) -> Path:
    """A readably named folder under `parent`: one that is free, or that holds this very run unfinished."""
    fold = config["data"]["fold"]
    parts = [config["data"]["name"], config["name"][:120], "all" if fold is None else f"fold{fold}"]
    parts += [f"seed{config['seed']}"] if "seed" in config else []
    stem = re.sub(r"[^\w.=]+", "-", "-".join(parts))
    for number in count(1):
        folder = parent / (stem if number == 1 else f"{stem}-{number}")
        if not folder.exists() or config["overwrite"]:
            break
        if _holds(folder, config) and (reuse_finished or not is_finished(folder)):
            break
    return folder


def is_finished(folder: Path) -> bool:
    return (folder / METRICS).exists()


def check(folder: Path, config: Config) -> None:
    """Refuse a folder that holds a finished run or another one, unless told to overwrite it."""
    if config["overwrite"]:
        return
    remedy = "Choose another run_dir, or add overwrite=true."
    with writing(folder):
        if is_finished(folder):
            raise UsageError(f"{folder}: holds a finished run. {remedy}")
        if any((folder / name).exists() for name in (CONFIG, MODEL_FILE)) and not _holds(folder, config):
            raise UsageError(f"{folder}: holds an unfinished run with other settings. {remedy}")


@contextmanager
def claim(folder: Path, config: Config) -> Iterator[None]:
    """Hold the folder for one run. What `overwrite` displaces is deleted only once the new run is done."""
    lock = FileLock(cache_dir() / "locks" / text_digest(folder.resolve()), timeout=0)
    try:
        with writing(cache_dir()):
            try:
                lock.acquire()
            except Timeout:
                raise UsageError(f"{folder}: another run is using it. Choose another run_dir.") from None
        check(folder, config)
        displaced = folder / ".replaced"
        with writing(folder):
            if config["overwrite"]:
                _displace(folder, displaced)
            elif (folder / CONFIG).exists():
                log.info(f"Resuming the run in {folder}.")
        stored = {"format_version": FORMAT_VERSION} | config
        try:
            write_file(folder / CONFIG, yaml.safe_dump(stored, sort_keys=False, default_flow_style=None))
            yield
        except OutputError:
            with suppress(OSError):
                _restore(folder, displaced)
            raise
        shutil.rmtree(displaced, ignore_errors=True)
    finally:
        lock.release()


def _displace(folder: Path, displaced: Path) -> None:
    # A finished run that is already there outranks the failed attempt to replace it.
    target = displaced / "attempt" if is_finished(displaced) and not is_finished(folder) else displaced
    if ours := _our_files(folder):
        shutil.rmtree(target, ignore_errors=True)
        target.mkdir(parents=True)
    for path in ours:
        path.replace(target / path.name)


def _restore(folder: Path, displaced: Path) -> None:
    """Put a finished run back. That only deletes and renames, so it works on a full disk."""
    if not is_finished(displaced):
        return
    for path in _our_files(folder):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    for path in _our_files(displaced):
        path.replace(folder / path.name)
    shutil.rmtree(displaced)


def _our_files(folder: Path) -> list[Path]:
    return [path for pattern in OUR_FILES for path in folder.glob(pattern)]


def _holds(folder: Path, config: Config) -> bool:
    try:
        stored = yaml.safe_load((folder / CONFIG).read_bytes())
    except (OSError, yaml.YAMLError):
        return False
    return isinstance(stored, dict) and without(stored, *CIRCUMSTANCES) == without(config, *CIRCUMSTANCES)
