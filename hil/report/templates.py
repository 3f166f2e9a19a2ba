"""Filling the templates in `web/`. Whatever is put in one is escaped unless it is our own."""

import re
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from hil.report.plots.charts import to_json
from hil.text import printable
from hil.version import __version__


def plotly_script() -> str:
    """plotly.js, as the plotly package ships it."""
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


def asset(name: str) -> str:
    """A script or a style sheet of ours."""
    return (files("hil.report") / "web" / name).read_text("utf-8")


def render(template: str, **values: Any) -> str:
    """The page that a template makes of `values`."""
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("hil.report", "web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.globals.update(
        version=__version__,
        asset=lambda name: Markup(asset(name)),
        plotly_script=lambda: Markup(plotly_script()),
        figure_json=lambda figure: Markup(to_json(figure)),
        kind_of=lambda value: type(value).__name__,
    )
    environment.filters["code"] = _code
    return environment


def _code(text: str) -> Markup:
    """Set a command or a name between backticks as code. The rest stays as it is."""
    parts = re.split(r"`([\w ./=-]+)`", printable(text))
    return Markup().join(
        Markup("<code>{}</code>").format(part) if k % 2 else part for k, part in enumerate(parts)
    )
