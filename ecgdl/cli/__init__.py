"""The `ecgdl` command. Each subcommand is a module with `configure(parser)` and `run(args) -> status`.

A subcommand imports the heavy libraries inside `run`, so that help and usage errors come at once.
"""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ecgdl import __version__
from ecgdl.cli.terminal import PlainFormatter, plain
from ecgdl.errors import EcgdlError

COMMANDS = {
    "train": "train a model or fit a baseline, evaluate it, and write a run folder",
    "evaluate": "run a protocol on a corpus with a finished model",
    "compare": "put runs in one table, with intervals and paired differences",
    "export": "write a model as TorchScript or ONNX",
    "embed": "turn recordings into embeddings",
    "score": "score every probe against every enrolled person",
    "enroll": "add a person to a gallery",
    "verify": "check that a recording comes from an enrolled person",
    "identify": "find who in a gallery a recording comes from",
    "monitor": "follow a long recording and report when the wearer changes",
    "gallery": "list or remove enrolled people",
    "calibrate": "refit a model's thresholds on your own device and people",
    "download": "fetch a public corpus",
    "inspect": "show what was read from a file and which beats were kept",
}
INTERRUPTED = 130
BROKEN_PIPE = 141


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="ecgdl",
        description="Recognise a person from their ECG.",
        epilog="Exit status: 0 done or accepted, 1 rejected or unknown, 2 wrong usage or unreadable input, "
        "3 no usable ECG.",
    )
    parser.add_argument("--version", action="version", version=f"ecgdl {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if argv and argv[0] == name:
            module = import_module(f"ecgdl.cli.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.configure(command)
            return command.parse_intermixed_args(argv[1:])
    return parser.parse_args(argv or ["--help"])


def main(argv: Sequence[str] | None = None) -> int:
    args = parse(sys.argv[1:] if argv is None else argv)
    handler = logging.StreamHandler()
    handler.setFormatter(PlainFormatter())
    log = logging.getLogger("ecgdl")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        return args.run(args)
    except EcgdlError as error:
        print(plain(str(error)), file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again at exit, which would fail the same way.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    finally:
        log.removeHandler(handler)
        log.propagate = True
