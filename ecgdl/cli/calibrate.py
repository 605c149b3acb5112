"""Refit a model's score scale and thresholds on your own device and people.

  ecgdl calibrate list.csv -o mine.safetensors
  ecgdl verify p01 friday.csv --gallery people.db --model mine.safetensors

Embeddings do not change, so galleries made with the model stay valid. Ten people
with two sessions each are enough for --far 0.01; more make it steadier.
"""

import argparse
import logging
from pathlib import Path

from ecgdl.cli.options import add_json, add_model, load_model
from ecgdl.cli.terminal import report

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "people", type=Path, metavar="MANIFEST|FOLDER", help="a manifest, or person/session/file"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the model file to write"
    )
    add_model(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from ecgdl.recognition.model_file import save
    from ecgdl.workflows.calibrate import recalibrated
    from ecgdl.workflows.systems import usual_threshold

    data = {"name": "folder" if args.people.is_dir() else "manifest", "root": args.people}
    recognizer, trials = recalibrated(load_model(args), data)
    if trials.same_day:
        log.warning("These are same-day recordings, so scores will overstate the evidence on another day.")
    save(recognizer, args.output)
    calibration = recognizer.calibration
    fields = {
        "people": calibration.people,
        "impostors": calibration.impostors,
        "least_far": calibration.rates[-1],
        "threshold": usual_threshold(calibration),
    }
    report(
        args,
        fields,
        f"Calibrated on {calibration.people} people and {calibration.impostors:,} impostor scores, "
        f"which support false acceptance rates down to {calibration.rates[-1]:.2g}.",
        f"Wrote {args.output}",
    )
    return 0
