"""Hydra overrides to plain settings."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, TypeVar

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from ecgdl.data.contents import text_digest
from ecgdl.errors import UsageError
from ecgdl.storage import bundled

T = TypeVar("T")
Config = dict[str, Any]

# Their values are paths, which Hydra's grammar would split or turn into numbers.
PATH_OVERRIDE = re.compile(r"(\+{0,2}(?:run_dir|init|[\w.]+\.(?:root|reuse)))=(?!null$|['\"]|\$\{)(.+)", re.S)
# These say where and how a run is made, not what it learns.
CIRCUMSTANCES = ("run_dir", "overwrite", "all_scores", "trust", "format_version")


def quoted(override: str) -> str:
    """The override with a path as literal text, whatever characters it holds."""
    if not (match := PATH_OVERRIDE.fullmatch(override)):
        return override
    text = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + (m[2] and "\\'"), match[2])
    return f"{match[1]}='{text}'"


def load(name: str, overrides: Sequence[str]) -> Config:
    """The config `name` with `overrides` applied."""
    with explained(), _hydra():
        config = plain(compose(name, [quoted(override) for override in overrides]))
        changes_parts = [
            o for o in overrides if (bundled("configs") / o.partition("=")[0].lstrip("+")).is_dir()
        ]
        _check_kinds(config, OmegaConf.to_container(compose(name, changes_parts)), "")
    return config


def plain(config: DictConfig) -> Config:
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[return-value]


@contextmanager
def explained() -> Iterator[None]:
    """Turn Hydra's long errors into short ones."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        offer = f" Choose one of: {', '.join(error.options)}." if error.options else ""
        raise UsageError(f"There is no {group or 'config'} called {name!r}.{offer}") from error
    except MissingMandatoryValue as error:
        raise UsageError(f"{error.full_key} needs a value. Add {error.full_key}=VALUE.") from error
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        if unknown := re.match(r"Could not override '(.*?)'", cause):
            near = get_close_matches(unknown[1], _usual_keys(), n=1)
            hint = f"Did you mean {near[0]}?" if near else "See them all with ecgdl train --show."
            raise UsageError(f"There is no option {unknown[1]!r}. {hint}") from error
        raise UsageError(f"{cause}. Overrides are written as key=value; see ecgdl train --help.") from error


def recipe(config: Config) -> str:
    """A digest that the folds and seeds of one recipe share."""
    own = without(config, "seed", *CIRCUMSTANCES)
    own["data"] = without(config["data"], "fold", "root")
    own["mix"] = {name: without(entry, "root") for name, entry in config.get("mix", {}).items()}
    return text_digest(own)


def without(settings: Mapping[str, Any], *keys: str) -> Config:
    return {key: value for key, value in settings.items() if key not in keys}


def make(group: str, maker: Callable[..., T], *args: Any, **options: Any) -> T:
    """Call `maker` with a config group's options, and blame the group if they do not fit."""
    try:
        return maker(*args, **options)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{group}: {error}. See its options with ecgdl train --show.") from error


@contextmanager
def _hydra() -> Iterator[None]:
    """Hydra on our configs. It allows one instance, so that of a sweep or of the caller is set aside."""
    outer = GlobalHydra.instance()
    GlobalHydra.set_instance(object.__new__(GlobalHydra))
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(bundled("configs")), version_base="1.3"):
            yield
    finally:
        GlobalHydra.set_instance(outer)


def _check_kinds(value: Any, default: Any, key: str) -> None:
    """Refuse text where the default is a number, and the like, before it fails deep inside a library."""
    if isinstance(default, dict) and isinstance(value, dict):
        for name in value.keys() & default.keys():
            _check_kinds(value[name], default[name], f"{key}.{name}".lstrip("."))
        return
    if key.startswith("baseline") or key in ("trainer.devices", "data.fold"):
        return
    kinds = {
        bool: "true or false",
        int: "a number",
        float: "a number",
        list: "a list",
        dict: "a group of options",
    }
    wanted = kinds.get(type(default))
    if (
        wanted
        and wanted != kinds.get(type(value))
        and not (value is None and isinstance(default, dict) and "." in key)
    ):
        raise UsageError(f"{key} must be {wanted}, not {value!r}.")
    if wanted == "a number" and not 0 <= value < float("inf") and key != "probes.snr_db":
        raise UsageError(f"{key} must be 0 or more, not {value!r}.")


def _usual_keys() -> list[str]:
    with _hydra():
        config = plain(compose("config"))
    nested = [f"{name}.{key}" for name, group in config.items() if isinstance(group, dict) for key in group]
    return [*config, *nested, "experiment"]
