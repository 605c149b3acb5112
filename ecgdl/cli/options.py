"""Options that several commands share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ecgdl.recognition.recognizer import Recognizer
    from ecgdl.recording import Recording


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rate", type=float, metavar="HZ", help="sampling rate, for files that state none")
    parser.add_argument("--lead", metavar="NAME|INDEX", help="lead or column to read, counted from 0")


def read_recording(path: Path, args: argparse.Namespace) -> "Recording":
    from ecgdl.formats import read

    return read(path, rate_hz=args.rate, lead=args.lead)


def add_model(parser: argparse.ArgumentParser, positional: bool = False) -> None:
    meaning = "a run folder, a model file, or 'default' for the shipped model"
    if positional:
        parser.add_argument("model", metavar="MODEL", help=meaning)
    else:
        parser.add_argument("--model", default="default", help=f"{meaning} (used if left out)")
    parser.add_argument("--trust", action="store_true", help="let the model file import its own encoder class")


def load_model(args: argparse.Namespace) -> "Recognizer":
    from ecgdl.recognition.model_file import load

    return load(args.model, trust=args.trust)
