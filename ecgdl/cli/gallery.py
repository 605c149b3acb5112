"""List or erase a gallery's people, or change its key.

None of this needs the model, and only rekey needs the key.

  ecgdl gallery list --gallery people.db
  ecgdl gallery remove p01 p02 --gallery people.db
  ecgdl gallery rekey --gallery people.db --key-file old --new-key-file new
"""

import argparse
from pathlib import Path

from ecgdl.cli.options import add_gallery, add_json, open_gallery, read_key
from ecgdl.cli.terminal import report
from ecgdl.errors import UsageError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action",
        choices=("list", "remove", "rekey"),
        help="list the people, erase some, or put the templates under a new key",
    )
    parser.add_argument("names", metavar="NAME", nargs="*", default=[], help="the people to remove")
    add_gallery(parser)
    parser.add_argument("--new-key-file", type=Path, metavar="FILE", help="for rekey: file with the new key")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    if bool(args.names) != (args.action == "remove") or bool(args.new_key_file) != (args.action == "rekey"):
        raise UsageError("Use gallery list, gallery remove NAME, or gallery rekey --new-key-file FILE.")
    gallery = open_gallery(args)
    if args.action == "remove":
        gallery.remove(*args.names)
        report(args, {"removed": args.names}, *(f"Erased {name}." for name in args.names))
    elif args.action == "rekey":
        gallery.rekey(read_key(args.new_key_file))
        report(args, {"rekeyed": str(args.gallery)}, f"{args.gallery} is now under the new key.")
    else:
        people = gallery.people()
        width = min(40, max(map(len, people), default=0))
        lines = [f"{name:{width}}  {count} recording{'s' * (count > 1)}" for name, count in people.items()]
        fields = [{"subject": name, "recordings": count} for name, count in people.items()]
        report(args, {"people": fields}, *(lines or ["Nobody is enrolled."]))
    return 0
