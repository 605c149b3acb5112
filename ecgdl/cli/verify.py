"""Check that a recording comes from an enrolled person.

Exit status: 0 accepted, 1 rejected, 2 wrong usage or unreadable input,
3 no usable ECG.

  ecgdl verify p01 friday.csv --gallery people.db
"""

import argparse
from pathlib import Path

from ecgdl.cli import options
from ecgdl.cli.terminal import report


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="who it is claimed to be")
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording")
    options.add_gallery(parser)
    options.add_far(parser)
    options.add_model(parser)
    options.add_reading(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    recording = options.read_recording(args.file, args)
    decision = options.open_gallery(args).verify(args.name, recording, args.far)
    verdict = "accepted" if decision.accepted else "rejected"
    margin = f"score {decision.score:.2f}, threshold {decision.threshold:.2f}"
    report(args, vars(decision), f"{verdict} as {decision.subject} ({margin})")
    return 0 if decision.accepted else 1
