"""Embed recordings, into the arrays `paths` and `embeddings` of a NumPy file.

A file that cannot be used is named and left out. The rest are still written,
and the exit status is 2 (unreadable) or 3 (no usable ECG).

  ecgdl embed monday.csv friday.edf -o embeddings.npz
"""

import argparse
import logging
from pathlib import Path

from ecgdl.cli.options import add_json, add_model, add_reading, load_model, protect_inputs, read_recording
from ecgdl.cli.terminal import report
from ecgdl.errors import InputError, UnusableSignalError
from ecgdl.progress import track
from ecgdl.storage import atomic

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILES", nargs="+", help="recordings")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="OUT.npz", required=True, help="the file to write"
    )
    add_model(parser)
    add_reading(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    protect_inputs(args.output, *args.files)
    recognizer = load_model(args)
    paths, embeddings, failures = [], [], {}
    for file in track(args.files, "Embedding"):
        try:
            embeddings.append(recognizer.embed(read_recording(file, args)))
            paths.append(file)
        except (InputError, UnusableSignalError) as error:
            log.error(str(error))
            failures[file] = error.exit_status
    if paths:
        with atomic(args.output) as partial, partial.open("wb") as output:
            np.savez(output, paths=np.array(paths), embeddings=np.stack(embeddings))
        fields = {"path": str(args.output), "embedded": len(paths), "left_out": list(failures)}
        report(args, fields, f"Wrote {args.output}: {len(paths)} of {len(args.files)} recordings embedded.")
    return min(failures.values(), default=0)
