"""How config names a stage: `pca`, or `{name: pca, n_components: 20}` to give it options."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from inspect import signature
from typing import Any

from ecgdl.errors import UsageError, choose

Spec = str | Mapping[str, Any]


def stage(kind: str, spec: Spec, choices: Mapping[str, Callable[..., Any]]) -> Callable[..., Any]:
    """The named function with its options bound."""
    options = dict(spec) if isinstance(spec, Mapping) else {"name": spec}
    name = str(options.pop("name", ""))
    function = choose(kind, name, choices)
    known = {
        key: None for key, entry in signature(function).parameters.items() if entry.default is not entry.empty
    }
    for option in options:
        if option not in known:
            raise UsageError(
                f"The {kind} {name} has no option {option!r}. It has: {', '.join(known) or 'none'}."
            )
    return partial(function, **options)


def stages(kind: str, specs: Any, choices: Mapping[str, Callable[..., Any]]) -> list[Callable[..., Any]]:
    """Like `stage`, for a list of specs, a single one or None."""
    listed = specs if isinstance(specs, list | tuple) else [] if specs is None else [specs]
    return [stage(kind, spec, choices) for spec in listed]


@contextmanager
def explained(doing: str) -> Iterator[None]:
    """Turn a library's complaint about an option or the amount of data into an error for the user."""
    try:
        yield
    except (TypeError, ValueError) as error:
        cause = str(error).strip().split("\n")[0].rstrip(".")
        raise UsageError(f"The baseline cannot {doing}: {cause}. Check its options.") from error
