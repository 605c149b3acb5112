"""Recognise a person from their ECG.

The public names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "EcgdlError": "errors",
    "Gallery": "recognition.gallery",
    "KLSelector": "baselines.kl",
    "Recognizer": "recognition.recognizer",
    "Recording": "recording",
    "load": "recognition.model_file",
    "read": "formats",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ecgdl' has no attribute {name!r}")
    return getattr(import_module(f"ecgdl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
