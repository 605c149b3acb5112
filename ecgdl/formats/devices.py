"""What the lines above a table say: the rate, and the conventions of Apple Watch and OpenSignals."""

import json
import re
from dataclasses import replace

from ecgdl.errors import InputError
from ecgdl.formats import cells, limits
from ecgdl.formats.layout import Layout
from ecgdl.formats.leads import ECG, MILLIVOLTS, lead_name, words
from ecgdl.formats.stream import only_rate

RATE_WORDS = (
    r"sampl\w{0,3}[ _.-]?(?:rate|freq\w{0,5})|samples per second|sampled at|^\W{0,4}rate|\bsr(?= ?[:=])"
    r"|\b(?:fs|srate|sfreq)|abtast\w{1,9}|messrate|[ée]chantillonnage|muestreo|campionamento|amostragem"
    r"|采样率|дискретизации"
)
AMOUNT = r"(\d{1,3}[ \u00a0\u202f']\d{3}|\d{1,9}(?:[.,]\d{1,20}){0,2})"
RATE = re.compile(
    rf"(?:{RATE_WORDS})[\W_]{{0,4}}(?:in )?(k?hz)?[^\w-]{{0,20}}{AMOUNT}\"?[ ;,\t]?(k?hz|bpm|ms\b)?",
    re.IGNORECASE,
)
FILTER = re.compile(r"filt|pass|notch|band|cut", re.IGNORECASE)
RATE_IN_LABEL = re.compile(rf"(?:e[ck]g)[ _(\[@,]{{1,3}}(){AMOUNT} ?(k?hz)", re.IGNORECASE)
APPLE_HZ = 512
APPLE_RATE = re.compile(rf"[^,;\t]+[,;\t]\"?{AMOUNT}\s*[^\W\d][^\d]*")


def stated_rate(source: str, above: tuple[str, ...]) -> float | None:
    rates: dict[float, bool] = {}
    for line in (line[:8000] for line in above):
        for found in (*RATE.finditer(line), *(() if FILTER.search(line) else RATE_IN_LABEL.finditer(line))):
            unit = (found[1] or found[3] or "").lower()
            rate_hz = cells.rate(found[2], 1000 if unit == "khz" else 1)
            # A bare "rate: 120" may as well be the heart's.
            bare = not unit and words(found[0]).startswith("rate")
            if (
                not bare
                and unit not in ("bpm", "ms")
                and (found.re is RATE or limits.is_usable_rate(rate_hz))
            ):
                rates[rate_hz] = rates.get(rate_hz, False) or bool(ECG.search(line.casefold()))
    return only_rate(source, rates)


def apple_watch(lines: list[str]) -> tuple[Layout, float] | None:
    """The keys are translated, so the export is known by its shape: pairs that end with the unit."""
    top = [line[:200].strip() for line in lines[:24]]
    for end, line in enumerate(top):
        pair = [cell for cell in re.split(r"[,;\t]", line) if cell]
        if len(pair) != 2 or words(pair[1]) not in MILLIVOLTS or end < 4:
            continue
        amounts = [cells.rate(found[1]) for above in top[:end] if (found := APPLE_RATE.fullmatch(above))]
        rates = filter(limits.is_usable_rate, amounts)
        rate_hz = min(rates, key=lambda rate: abs(rate - APPLE_HZ), default=0.0)
        rows = [row.strip(',;\t" ') for row in lines[end + 1 : end + 40] if row.strip(',;\t" ')]
        watch = any(re.search(r"Watch\d", above) for above in top[:end]) or abs(rate_hz - APPLE_HZ) < 5
        if rate_hz and watch and sum(map(cells.is_number, rows)) >= 0.8 * len(rows):
            return Layout("", (f"Lead I ({pair[1]})",), tuple(lines[: end + 1])), rate_hz
    return None


def open_signals(source: str, layout: Layout) -> Layout:
    """Name the columns of an OpenSignals or BITalino file, the analogue ones after their sensors."""
    line = next((line.lstrip("# ") for line in layout.above if re.match(r"# *\{", line)), None)
    if line is None or '"column"' not in line:
        return layout
    try:
        devices = list(json.loads(line).values())
        labels = []
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            columns, sensors = device["column"], device["sensor"]
            digital = len(columns) - len(sensors)
            labels += [f"{column} (status)" for column in columns[:digital]]
            labels += [_sensor_label(*pair) for pair in zip(columns[digital:], sensors, strict=True)]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{source}: the OpenSignals header is damaged. Export the file again.") from None
    return replace(layout, labels=tuple(labels))


def _sensor_label(column: str, sensor: str) -> str:
    return f"{column} (ECG)" if lead_name(sensor) else f"{column} ({sensor.removesuffix('BIT')})"
