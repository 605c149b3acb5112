"""Views and encoders as plain torch modules.

A view maps beats, shape (batch, samples), to (batch, rows, steps), and is made as `View(samples, rate_hz,
**options)`. An encoder maps that to (batch, dim), and is made as `Encoder(rows, steps, **options)`.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, TypeVar

from torch import nn

from ecgdl.errors import UsageError, choose
from ecgdl.models import cnn1d, cnn2d, dense, dual, layers, recurrent, template, transformer, views

M = TypeVar("M", bound=nn.Module)

VIEWS: dict[str, Callable[..., nn.Module]] = {
    "beats": views.Waveform,
    "scalogram": views.Scalogram,
    "spectrogram": views.Spectrogram,
}
ENCODERS: dict[str, Callable[..., nn.Module]] = {
    "cnn1d": cnn1d.CNN1d,
    "autoencoder": cnn1d.CNN1d,
    "cnn2d": cnn2d.CNN2d,
    "pereira": cnn2d.PereiraCNN,
    "lstm": recurrent.LSTM,
    "gru": recurrent.GRU,
    "mlp": dense.MLP,
    "dbn": dense.DeepBeliefNetwork,
    "transformer": transformer.Transformer,
    "dual": dual.Dual,
    "template": template.Template,
    "amplitude": template.Amplitude,
}


def is_foreign(spec: Mapping[str, Any]) -> bool:
    """Whether an encoder is a user's own class, named as `package.module.Class`."""
    return "." in str(spec["name"])


def build_view(spec: Mapping[str, Any], samples: int, rate_hz: float) -> nn.Module:
    """Make the view that `spec` names under `name`; its other keys are the options."""
    return _build(choose("view", spec["name"], VIEWS), spec, samples, rate_hz)


def build_encoder(spec: Mapping[str, Any], rows: int, steps: int) -> nn.Module:
    """Make the encoder that `spec` names under `name`; its other keys are the options.

    Any encoder also takes `span`, the part of the window it sees, as fractions. That part is standardised,
    so the encoder sees neither the rest of the beat nor the signal's gain.
    """
    if span := spec.get("span"):
        crop = _build(layers.Crop, {"name": spec["name"], "span": span}, rows, steps)
        return nn.Sequential(crop, build_encoder({**spec, "span": None}, rows, crop.stop - crop.start))
    spec = {key: value for key, value in spec.items() if key != "span"}
    maker = _import_class(spec["name"]) if is_foreign(spec) else choose("encoder", spec["name"], ENCODERS)
    return _build(maker, spec, rows, steps)


def _import_class(path: str) -> type[nn.Module]:
    module, _, name = path.rpartition(".")
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise UsageError(f"The encoder {path} cannot be imported ({error}). Put it on PYTHONPATH.") from error
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        raise UsageError(f"The encoder {path} is not a torch.nn.Module. Name a class that is one.")
    return found


def _build(maker: Callable[..., M], spec: Mapping[str, Any], *size: float) -> M:
    try:
        return maker(*size, **{key: value for key, value in spec.items() if key != "name"})
    except (TypeError, ValueError, RuntimeError, ZeroDivisionError) as error:
        raise UsageError(
            f"{spec['name']} cannot be built: {error}. Change its options or the view."
        ) from error
