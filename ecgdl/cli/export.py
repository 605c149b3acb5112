"""Write a model as one file that runs without ecgdl and carries its thresholds.

From beats it gives an embedding for each. From the raw signal it holds the
front end too, and gives the one embedding that ecgdl embed writes.

  ecgdl export runs/first -o embedder.pt
  ecgdl export default -o ecg.pt --input signal
  ecgdl export default -o embedder.onnx --format onnx
"""

import argparse
import logging
from pathlib import Path

from ecgdl.cli.options import add_json, add_model, load_model, protect_inputs
from ecgdl.cli.terminal import report
from ecgdl.errors import UsageError

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser, positional=True)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", required=True, help="the file to write")
    parser.add_argument(
        "--input", choices=("beats", "signal"), default="beats", help="what it takes (default: %(default)s)"
    )
    parser.add_argument(
        "--format",
        choices=("torchscript", "onnx"),
        default="torchscript",
        help="ONNX takes beats only (default: %(default)s)",
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from ecgdl.recognition.export import export
    from ecgdl.recognition.model_file import locate

    protect_inputs(args.output, locate(args.model))
    try:
        settings = export(load_model(args), args.output, args.input, args.format)
    except UsageError as error:
        raise UsageError(f"{args.model}: {error}") from error
    if args.output.suffix == ".onnx" and args.format != "onnx":
        log.warning(f"{args.output}: holds TorchScript in spite of its name. Add --format onnx for ONNX.")
    if args.format == "onnx" and not settings["cosine_scoring"]:
        log.warning("The thresholds are for this model's own scorer, which only TorchScript files carry.")
    dim = settings["dim"]
    mapping = {
        "beats": f"[beats, {settings['samples']}] to [beats, {dim}]",
        "signal": f"([samples], rate) to [{dim}]",
    }
    fields = {"path": str(args.output), "format": args.format, "settings": settings}
    report(args, fields, f"Wrote {args.output}, which maps {mapping[args.input]}.")
    return 0
