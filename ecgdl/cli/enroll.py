"""Add a person to a gallery, which is created if need be.

Enrolling again adds to the person's template; recordings from several days make
the best one. If any file is unusable, nothing is enrolled.

  ecgdl enroll p01 monday.csv tuesday.csv --gallery people.db
"""

import argparse
from pathlib import Path

from ecgdl.cli.options import add_gallery, add_json, add_model, add_reading, open_gallery, read_recording
from ecgdl.cli.terminal import report
from ecgdl.progress import track


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the person's name or id")
    parser.add_argument("files", type=Path, metavar="FILES", nargs="+", help="their recordings")
    add_gallery(parser)
    add_model(parser)
    add_reading(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    gallery = open_gallery(args)
    embed = gallery.recognizer.embed
    embeddings = [embed(read_recording(file, args)) for file in track(args.files, "Embedding")]
    total = gallery.enroll(args.name, *embeddings)
    fields = {"subject": args.name, "added": len(embeddings), "recordings": total}
    report(args, fields, f"Enrolled {args.name}, whose template holds {total} recording{'s' * (total > 1)}.")
    return 0
