"""`model.safetensors`: a Recognizer that describes itself. Parts are built by name from our registries."""

from dataclasses import asdict
from pathlib import Path

from torch import nn

from ecgdl.errors import InputError, UsageError
from ecgdl.frontend import build_frontend
from ecgdl.models import is_foreign
from ecgdl.models.embedder import Embedder
from ecgdl.recognition.recognizer import Provenance, Recognizer
from ecgdl.scoring.calibration import Calibration
from ecgdl.scoring.scorer import Scorer
from ecgdl.storage import bundled
from ecgdl.tensor_file import read_tensors, write_tensors

KIND, FORMAT_VERSION = "ecgdl model", 1
MODEL_FILE = "model.safetensors"


def locate(model: str | Path) -> Path:
    """The file of a model that is given as a run folder, a file or `default`."""
    path = bundled("checkpoints") if model == "default" else Path(model)
    if path.is_dir() and not (path := path / MODEL_FILE).exists():
        raise InputError(
            f"{path.parent}: holds no {MODEL_FILE}. Give the folder of a finished run; a baseline leaves no "
            "model and is run again with ecgdl train."
        )
    if not path.is_file():
        raise InputError(f"{path}: no such model. Give a run folder, a model file or 'default'.")
    return path


def save(recognizer: Recognizer, path: str | Path) -> None:
    description = {
        "frontend": recognizer.frontend.settings(),
        "embedder": recognizer.embedder.settings(),
        "scorer": recognizer.scorer.settings(),
        "calibration": asdict(recognizer.calibration),
        "provenance": asdict(recognizer.provenance),
    }
    weights = _weighted_parts(recognizer.embedder, recognizer.scorer).state_dict()
    write_tensors(path, KIND, FORMAT_VERSION, weights, description)


def load(model: str | Path = "default", trust: bool = False) -> Recognizer:
    """Open a run folder, a model file or the shipped model.

    A model with a user's own encoder has to import that class, which runs its code, so it needs `trust`.
    """
    path = locate(model)
    weights, description = read_tensors(path, KIND, FORMAT_VERSION)
    try:
        for branch in description["embedder"]["branches"]:
            if is_foreign(branch["model"]) and not trust:
                raise InputError(
                    f"{path}: would import {branch['model']['name']} and run its code. "
                    "If you know that code, pass --trust (to train or in Python, trust=True)."
                )
        frontend = build_frontend(**description["frontend"])
        embedder = Embedder(frontend, **description["embedder"])
        scorer = Scorer(embedder.dim, **description["scorer"])
        parts = _weighted_parts(embedder, scorer)
        parts.load_state_dict(weights)
        parts.eval().requires_grad_(False)
        calibration = Calibration(**description["calibration"])
        return Recognizer(frontend, embedder, scorer, calibration, Provenance(**description["provenance"]))
    except UsageError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"{path}: its parts do not fit together ({cause}). Copy or train it again."
        ) from error


def _weighted_parts(embedder: Embedder, scorer: Scorer) -> nn.Module:
    return nn.ModuleDict({"embedder": embedder, "scorer": scorer})
