"""Show what was read from a file and which beats the model's front end kept.

A recording without usable ECG is still reported and plotted; its cause follows,
with exit status 3.

  ecgdl inspect monday.csv --plot monday.png
"""

import argparse
from pathlib import Path

from ecgdl.cli.options import add_json, add_model, add_reading, load_model, protect_inputs, read_recording
from ecgdl.cli.terminal import plain, report
from ecgdl.errors import UnusableSignalError, UsageError

PICTURES = (".png", ".svg", ".pdf")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording")
    parser.add_argument(
        "--plot", type=Path, metavar="OUT.png", help=f"draw the signal and its beats ({', '.join(PICTURES)})"
    )
    add_model(parser)
    add_reading(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.plot:
        protect_inputs(args.plot, args.file)
        if args.plot.suffix.lower() not in PICTURES:
            raise UsageError(f"{args.plot}: is no picture's name. End it in one of {', '.join(PICTURES)}.")
    recording, recognizer = read_recording(args.file, args), load_model(args)
    try:
        beats, refusal = recognizer.cut(recording), None
    except UnusableSignalError as error:
        beats, refusal = recognizer.frontend.cut(recording), error
    heart_rate = None if refusal else 60 / float(beats.rr_s.median())
    fields = {
        "path": recording.source,
        "lead": recording.lead,
        "rate": recording.rate_hz,
        "duration": recording.duration_s,
        "r_peaks": beats.r_peaks_s.round(decimals=4).tolist(),
        "usable_beats": len(beats.windows),
        "heart_rate": heart_rate,
        "inverted": beats.polarity < 0,
        "problem": beats.problem or None,
    }
    lines = [
        f"File        {recording.source}",
        f"Lead        {recording.lead or 'not named'}{', upside down' if beats.polarity < 0 else ''}",
        f"Rate        {recording.rate_hz:g} Hz",
        f"Duration    {recording.duration_s:.1f} s",
        f"Beats       {len(beats.r_peaks_s)} found, {len(beats.windows)} usable",
        f"Heart rate  {f'{heart_rate:.0f} a minute' if heart_rate else 'unknown'}",
    ]
    report(args, fields, *lines)
    if args.plot:
        from ecgdl.recognition.inspection import plot

        title = refusal or f"{recording.source}: {recording.rate_hz:g} Hz, {heart_rate:.0f} beats a minute"
        plot(args.plot, recording, recognizer.frontend, beats, plain(str(title)))
    if refusal:
        raise refusal
    return 0
