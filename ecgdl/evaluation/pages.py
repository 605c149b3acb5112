"""Self-contained HTML pages, in which whatever a user wrote stays text."""

import base64
from functools import cache
from typing import Any

import jinja2

from ecgdl import __version__
from ecgdl.evaluation import labels


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ecgdl.evaluation"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(labels=labels, version=__version__)
    environment.filters.update(
        percent=labels.percent,
        span=labels.span,
        png=lambda image: "data:image/png;base64," + base64.b64encode(image).decode(),
    )
    return environment


def render(template: str, **fields: Any) -> str:
    return _environment().get_template(template).render(**fields)
