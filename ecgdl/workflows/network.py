"""From settings and training people to a trained Recognizer."""

import json
import logging
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ecgdl import __version__
from ecgdl.data.augment import Device, FastHeart, Physiology, SessionChange
from ecgdl.data.module import Augmentation, BeatDataModule
from ecgdl.data.sampling import TrainingSet
from ecgdl.errors import UsageError, choose
from ecgdl.evaluation.metrics import figures
from ecgdl.evaluation.protocols import Trials, run_trials
from ecgdl.frontend import Frontend
from ecgdl.models.embedder import Embedder
from ecgdl.recognition.model_file import load
from ecgdl.recognition.recognizer import Provenance, Recognizer
from ecgdl.scoring.calibration import Calibration, cllr
from ecgdl.scoring.scorer import Scorer
from ecgdl.storage import write_file
from ecgdl.training import gan_quality
from ecgdl.training.autoencoder import AutoencoderTask
from ecgdl.training.callbacks import KeepBest
from ecgdl.training.gan import GANTask, GeneratedBeats, Generator
from ecgdl.training.heads import HEADS
from ecgdl.training.identity import IdentityTask
from ecgdl.training.loop import fit, is_first_rank, make_trainer
from ecgdl.training.rbm import RBMTask
from ecgdl.training.task import Task
from ecgdl.workflows.config import Config, make, without
from ecgdl.workflows.provenance import provenance_of
from ecgdl.workflows.systems import NetworkSystem, fit_scorer

log = logging.getLogger(__name__)

PRETRAINING = {"none": None, "autoencoder": AutoencoderTask, "rbm": RBMTask}
GENERATOR_FILE = "generator.safetensors"


def assemble(config: Config, frontend: Frontend) -> Recognizer:
    """The untrained model. It reads no data, so parts that cannot work together are refused early."""
    torch.manual_seed(config["seed"])
    main = {"model": config["model"], "weight": 1, "init": config["init"], "freeze": config["freeze"]}
    specs = [main, *({"weight": 1} | spec for spec in config["branches"].values() if spec)]
    embedder = make(
        "branches",
        Embedder,
        frontend,
        config["view"],
        [without(s, "init", "freeze") for s in specs],
        config["pool"],
    )
    provenance = Provenance()
    for branch, spec in zip(embedder.list_branches(), specs, strict=True):
        if spec.get("init"):
            provenance = provenance.joined(_inherit(branch.encoder, spec, config["trust"]))
        elif spec.get("freeze"):
            raise UsageError("freeze=true would keep random weights. Name the earlier model with init=RUN.")
    make_trainer(without(config["trainer"], "steps_per_epoch", "strategy"), logger=False)
    if config["trainer"]["max_steps"] and not config["supervised"] and config["pretrain"]["name"] == "none":
        raise UsageError(
            "With supervised=false and no pretraining nothing would train. Choose pretrain=autoencoder."
        )
    scorer = make("scorer", Scorer, embedder.dim, **config["scorer"])
    return Recognizer(frontend, embedder, scorer, provenance=provenance)


def _inherit(encoder: nn.Module, spec: Config, trust: bool) -> Provenance:
    earlier = load(spec["init"], trust)
    try:
        encoder.load_state_dict(earlier.embedder.list_branches()[0].encoder.state_dict())
    except RuntimeError as error:
        theirs = earlier.embedder.settings()
        raise UsageError(
            f"{spec['init']}: its encoder does not fit this run's. Choose its model, "
            f"{theirs['branches'][0]['model']}, and its view, {theirs['view']['name']}."
        ) from error
    if spec.get("freeze"):
        layers = [layer for layer in encoder.modules() if list(layer.parameters(recurse=False))]
        dense = [index for index, layer in enumerate(layers) if isinstance(layer, nn.Linear)]
        for layer in layers[: dense[-1] if dense else None]:
            layer.requires_grad_(False)
    return earlier.provenance


class Training:
    """The stages of one run: GAN, pretraining and supervised training, each resumable from its checkpoint."""

    def __init__(
        self,
        config: Config,
        recognizer: Recognizer,
        sets: Sequence[TrainingSet],
        validation: Trials,
        folder: Path,
    ) -> None:
        self.config, self.recognizer, self.sets = config, recognizer, sets
        self.validation, self.folder = validation, folder
        self.seconds = 0.0

    def run(self) -> Recognizer:
        """The trained model with its scorer fitted, not yet calibrated."""
        config, embedder = self.config, self.recognizer.embedder
        head, data = choose("head", config["head"]["name"], HEADS), self.batches()
        torch.manual_seed(config["seed"])

        if pretraining := choose("pretraining", config["pretrain"]["name"], PRETRAINING):
            main = embedder.list_branches()[0]
            options = self._optimizer(without(config["pretrain"], "name", "steps"))
            task = make(
                "pretrain", pretraining, main.encoder, (embedder.rows, embedder.steps), main.dim, **options
            )
            last = not config["supervised"]
            self._fit(task, data, "last" if last else "pretrain", config["pretrain"]["steps"], validate=last)
        if config["supervised"]:
            pairs = [
                (
                    branch.encoder,
                    make("head", head, branch.dim, data.classes, **without(config["head"], "name")),
                )
                for branch in embedder.list_branches()
                if any(parameter.requires_grad for parameter in branch.encoder.parameters())
            ]
            if pairs:
                task = IdentityTask(pairs, [n * data.per_person for n in data.people], **self._optimizer({}))
                self._fit(task, data, "last", config["trainer"]["max_steps"], validate=True)

        finished, compensated = self._finished(self.sets)
        if not compensated:
            log.warning("No training person has two sessions, so the scorer cannot allow for session change.")
        return replace(finished, provenance=self._provenance().joined(finished.provenance))

    def batches(self) -> BeatDataModule:
        """The augmented batches. A GAN that they need is trained first."""
        config = self.config
        needed = choose("head", config["head"]["name"], HEADS).per_person
        if (per_person := config["batch"]["per_person"] or needed) < needed:
            raise UsageError(f"head={config['head']['name']} needs batch.per_person={needed} or more.")
        augment, view = self._augmentations(), self.recognizer.embedder.view
        return self._data(
            self.sets, view=view, augment=augment, mask=config["augment"]["mask"], per_person=per_person
        )

    def _data(self, sets: Sequence[TrainingSet], **options: Any) -> BeatDataModule:
        shared = {"seed": self.config["seed"], "steps_per_epoch": self.config["trainer"]["steps_per_epoch"]}
        return make("batch", BeatDataModule, sets, **self.config["batch"] | shared | options)

    def _optimizer(self, changes: Config) -> Config:
        return self.config["optimizer"] | {"seed": self.config["seed"]} | changes

    def _fit(self, task: Task, data: BeatDataModule, stage: str, steps: int, validate: bool = False) -> None:
        if not steps:
            return
        best = KeepBest(self._validate)
        options = without(self.config["trainer"], "steps_per_epoch") | {"max_steps": int(steps)}
        self.seconds += fit(task, data, self.folder / f"{stage}.ckpt", options, [best] if validate else [])
        if best.weights:
            task.load_state_dict(best.weights)

    def _finished(self, sets: Sequence[TrainingSet]) -> tuple[Recognizer, bool]:
        embedder = deepcopy(self.recognizer.embedder).cpu().eval().requires_grad_(False)
        recognizer = replace(self.recognizer, embedder=embedder)
        return recognizer, fit_scorer(recognizer, sets)

    def _validate(self) -> dict[str, float]:
        recognizer, _ = self._finished(self.sets[:1])
        scores = run_trials(NetworkSystem(recognizer, self.sets[0].store.beats), self.validation)
        line = Calibration.fit(scores.genuine, scores.impostor, len(scores.subjects))
        cost = cllr(*(line.slope * side + line.offset for side in (scores.genuine, scores.impostor)))
        measured = figures(scores)
        return {"eer": measured["eer"], "rank1": measured["rank1"], "cllr": cost}

    def _augmentations(self) -> list[Augmentation]:
        frontend, sets = self.recognizer.frontend, self.sets
        kinds: dict[str, Callable[..., Augmentation]] = {
            "gan": self._generated_beats,
            "device": lambda **options: Device(frontend, **options),
            "physiology": lambda **options: Physiology(frontend, **options),
            "fast_heart": lambda **options: FastHeart(frontend, **options),
            "session_change": lambda **options: SessionChange(sets, **options),
        }
        chosen = without(self.config["augment"], "mask")
        for name in chosen:
            choose("augmentation", name, kinds)
        return [make(f"augment.{n}", kinds[n], **chosen[n]) for n in kinds if chosen.get(n) is not None]

    def _generated_beats(self, share: float, steps: int, lr: float, reuse: str | None) -> GeneratedBeats:
        main = self.sets[0]
        recordings = sorted({main.store.digest(record) for record in main.rows})
        origin = {"frontend": self.recognizer.frontend.settings(), "recordings": recordings}
        if reuse:
            generator = Generator.load(Path(reuse, GENERATOR_FILE) if Path(reuse).is_dir() else Path(reuse))
            if generator.origin["frontend"] != origin["frontend"]:
                raise UsageError(
                    f"{reuse}: its generator was trained with another front end. Train a new one."
                )
            if not set(generator.origin["recordings"]) <= set(recordings):
                raise UsageError(
                    f"{reuse}: its generator learned from people who are not training people here. "
                    "Use one from the same corpus and fold."
                )
        else:
            torch.manual_seed(self.config["seed"])
            generator = Generator.for_people(main, origin)
            task = GANTask(generator, **self._optimizer({"lr": lr, "weight_decay": 0}))
            self._fit(task, self._data([main], per_person=1, average=1), "gan", steps)
            if is_first_rank():
                generator.save(self.folder / GENERATOR_FILE)
                torch.manual_seed(self.config["seed"])
                quality = gan_quality.measure(generator, main)
                write_file(self.folder / "gan.json", json.dumps({"format_version": 1} | quality, indent=2))
                log.info("Generated beats: " + ", ".join(f"{name} {v:.2f}" for name, v in quality.items()))
        return GeneratedBeats(generator, main.subjects, sum(len(s.subjects) for s in self.sets), share)

    def _provenance(self) -> Provenance:
        config = self.config
        provenance = Provenance(
            name=config["name"],
            head=config["head"]["name"] if config["supervised"] else "",
            seed=config["seed"],
            versions={"ecgdl": __version__, "torch": version("torch")},
        )
        for training in self.sets:
            provenance = provenance.joined(provenance_of(training.store, training.rows))
        return provenance
