"""What a channel's label says: whether it is an ECG, which lead, and in which unit."""

import logging
import re
import unicodedata
from collections.abc import Mapping

from ecgdl.errors import InputError, UnusableSignalError
from ecgdl.formats.stream import Lead

log = logging.getLogger(__name__)

MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "μv": 1e-3, "nv": 1e-6, "мв": 1.0, "мкв": 1e-3}
MILLIVOLTS |= {
    prefix + volt: factor
    for prefix, factor in {"": 1e3, "milli": 1.0, "micro": 1e-3, "mikro": 1e-3}.items()
    for volt in ("volt", "volts")
}
ECG = re.compile(r"e[ck]g|ele[ck]tro[ck]ardio|экг|екг|心电|心電|심전도")
LEAD_WORD = re.compile(r"\b(?:lead|ableitung|derivation|derivacion|derivazione|e[ck]g)(?=i+\b|\b)")
LEAD_NAME = re.compile(r"(?:d|ml)?i{1,3}|av[rlf]|(?:m?v|mcl) [1-9]|v[xyz]")
OTHER_SIGNAL = re.compile(
    r"\b(?:hr|hrv|bpm|rate|heartrate|pulse?|herzfrequenz|rr|rri|ibi|resp\w*|ppg|pleth|spo|sao|eeg|emg|eog|eda"
    r"|gsr|abp|bp|acc|accel\w*|gyro\w*|temp|temperature|marker|events?|annotations?|status|quality|peaks?"
    r"|label|flag|id|battery|off|steps)\b"
)
RATE_LABEL = re.compile(
    r"(?:\w+ )*(?:fs|sr|srate|sfreq|sampl\w* ?(?:rate|freq\w*))(?: hz)?|(?:rate|freq\w*)(?: hz)?|hz"
)
LISTED = 16


def words(label: str) -> str:
    """'ECG_Lead1 (µV)' gives 'ecg lead 1 μv': no case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", label).casefold()
    letters = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFC", letters)))


def millivolts(unit: str) -> float:
    """Millivolts in one of the unit that ends this text; 1 if it ends in none."""
    return MILLIVOLTS.get(re.sub(r"\b([muμn]) v$", r"\1v", words(unit)).rpartition(" ")[2], 1.0)


def lead_name(label: str) -> str | None:
    """The lead's usual name, 'ECG' for an unspecified one, or None.

    Only these fixed names leave the reader, since a label may also hold a person's name.
    """
    text = words(label)
    if OTHER_SIGNAL.search(text):
        return None
    text = re.sub(r"\blead ([123])\b", lambda number: "lead " + "i" * int(number[1]), text)
    rest = " ".join(w for w in LEAD_WORD.sub(" ", text).split() if w not in ("raw", "filtered"))
    found = LEAD_NAME.match(rest)
    if found and rest[found.end() :].strip() in ("", *MILLIVOLTS):
        name = found[0].replace(" ", "").upper()
        return name.removeprefix("D").replace("AV", "aV")
    return "ECG" if ECG.search(text) else None


def choose_lead(source: object, labels: Mapping[int, str], lead: Lead) -> int:
    """Position of the channel to read: the one asked for, or lead I, or the first or only ECG."""
    if not labels:
        raise UnusableSignalError(f"{source}: holds no signal. Export the ECG itself.")
    if lead is not None:
        return _asked_for(source, labels, str(lead).strip())
    names = {position: lead_name(label) for position, label in labels.items()}
    unknown = [position for position, label in labels.items() if not OTHER_SIGNAL.search(words(label))]
    ecgs = [p for p in names if names[p] in ("I", "MLI")] or [p for p in names if names[p]]
    if not unknown:
        others = ", ".join(repr(label.strip()[:40]) for label in list(labels.values())[:LISTED])
        raise UnusableSignalError(f"{source}: holds no ECG, only {others}. Export the ECG waveform itself.")
    if not ecgs and len(unknown) > 1:
        raise InputError(
            f"{source}: it is unclear which of these is the ECG: {_listing(labels)}. Choose one with --lead."
        )
    chosen = (ecgs or unknown)[0]
    if len(labels) > 1:
        name = f"lead {names[chosen]}" if names[chosen] not in ("ECG", None) else "the ECG"
        log.info("%s: reading %s at position %d. Choose another with --lead.", source, name, chosen)
    return chosen


def _asked_for(source: object, labels: Mapping[int, str], lead: str) -> int:
    wanted = words(lead)
    for matches in (
        lambda position, label: str(position) == (lead.lstrip("0") or "0"),
        lambda position, label: label.strip() == lead,
        lambda position, label: words(label) == wanted,
        lambda position, label: words(re.sub(r"[(\[].*", "", label)) == wanted,
        lambda position, label: lead_name(label) == (lead_name(lead) or ""),
    ):
        for position, label in labels.items():
            if wanted and not lead.startswith("-") and matches(position, label):
                return position
    raise InputError(f"{source}: has no lead {lead!r}. Choose one of these with --lead: {_listing(labels)}.")


def _listing(labels: Mapping[int, str]) -> str:
    if len(labels) == 1:  # What stands above a lone column may be a title with a person's name.
        labels = {position: lead_name(label) or "" for position, label in labels.items()}
    shown = [f"{position} ({label.strip()[:40] or 'unnamed'})" for position, label in labels.items()]
    return ", ".join(shown[:LISTED]) + (f" and {len(shown) - LISTED} more" if len(shown) > LISTED else "")
