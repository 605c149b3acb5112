"""Find who in a gallery a recording comes from, or answer "unknown".

The threshold rises with the gallery's size, so that --far is the chance of a
stranger being taken for anybody at all.

Exit status: 0 identified, 1 unknown, 2 wrong usage or unreadable input,
3 no usable ECG.

  ecgdl identify visitor.edf --gallery people.db
"""

import argparse
from pathlib import Path

from ecgdl.cli import options
from ecgdl.cli.terminal import report


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording")
    options.add_gallery(parser)
    options.add_far(parser)
    options.add_model(parser)
    options.add_reading(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    recording = options.read_recording(args.file, args)
    decision = options.open_gallery(args).identify(recording, args.far)
    verdict = f"identified as {decision.subject}" if decision.accepted else "unknown"
    margin = f"score {decision.score:.2f}, threshold {decision.threshold:.2f}"
    report(args, vars(decision), f"{verdict} ({margin})")
    return 0 if decision.accepted else 1
