"""The look of every plot. Figures are plotly's plain dictionaries, which cost nothing to build."""

import base64
import html
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.text import printable

Figure = dict[str, Any]
Trace = dict[str, Any]

# Okabe and Ito's colours, which stay apart under each common kind of colour blindness.
BLUE, VERMILION, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
ORANGE, SKY, INK, GREY = "#e69f00", "#56b4e9", "#1c2733", "#66727f"
MEASURED, MODELLED = BLUE, VERMILION
SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, GREY)
ESTIMATORS = (GREEN, ORANGE, PURPLE, SKY, GREY, "#332288", "#882255")
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "x", "star")

_FONT = "-apple-system, BlinkMacSystemFont, 'Segoe UI', Roboto, Arial, sans-serif"
_AXIS = {
    "gridcolor": "#e9edf1",
    "linecolor": "#b9c2cc",
    "zerolinecolor": "#b9c2cc",
    "showline": True,
    "ticks": "outside",
    "ticklen": 3,
    "tickcolor": "#b9c2cc",
    "exponentformat": "none",
    "automargin": True,
}
_PANEL_GAP_PX = 14


@dataclass(frozen=True)
class Panel:
    """Traces that share a vertical axis. `label` names the quantity and its unit."""

    label: str
    traces: Sequence[Trace]
    height_px: int = 220
    axis: dict[str, Any] = field(default_factory=dict)
    corner: str = ""
    """Written in the panel's corner, so that it can be told from its like without colour."""


def literal(text: str, most: int = 120) -> str:
    """Text that plotly shows as it is: no tags, no TeX and no `%{...}`."""
    text = " ".join(printable(text).split())
    text = text if len(text) <= most else text[: most - 1] + "…"
    return html.escape(text, quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


def pick(choices: Sequence[str], number: int) -> str:
    """The colour or symbol of the `number`th series."""
    return choices[number % len(choices)]


def time_unit(span_s: float) -> tuple[str, float]:
    """The unit for an axis of this length, and the seconds in it."""
    for unit, seconds, least in (("d", 86400.0, 8), ("h", 3600.0, 3), ("min", 60.0, 5)):
        if span_s >= least * seconds:
            return unit, seconds
    return "s", 1.0


def line(x: ArrayLike, y: ArrayLike, name: str, colour: str, **style: Any) -> Trace:
    """A line. `style` holds plotly's `dash`, `shape` or `width`."""
    return _scatter(x, y, name) | {"mode": "lines", "line": {"color": colour, "width": 1.4} | style}


def dots(x: ArrayLike, y: ArrayLike, name: str, colour: str, symbol: str = "circle") -> Trace:
    """Separate measurements."""
    marker = {"color": colour, "symbol": symbol, "size": 7}
    return _scatter(x, y, name) | {"mode": "markers", "marker": marker}


def joined_dots(
    x: ArrayLike, y: ArrayLike, name: str, colour: str, symbol: str = "circle"
) -> Trace:
    """Measurements, with a line to lead the eye."""
    return line(x, y, name, colour) | dots(x, y, name, colour, symbol) | {"mode": "lines+markers"}


def band(
    low: tuple[ArrayLike, ArrayLike], high: tuple[ArrayLike, ArrayLike], name: str, colour: str
) -> Trace:
    """The area between two lines of (x, y). It hides and shows with the line called `name`."""
    x, y = (np.concatenate([np.asarray(low[k]), np.asarray(high[k])[::-1]]) for k in (0, 1))
    known = np.isfinite(y)
    red, green, blue = bytes.fromhex(colour[1:])
    return line(x[known], y[known], name, colour, width=0) | {
        "fill": "toself",
        "fillcolor": f"rgba({red},{green},{blue},0.18)",
        "hoverinfo": "skip",
        "showlegend": False,
    }


def over(measured: Sequence[Trace], predicted: Sequence[Trace]) -> list[Trace]:
    """A measurement on top of wider, paler predictions, so that neither hides the other."""
    return [
        *(trace | {"opacity": 0.55} for trace in predicted),
        *(trace | {"legendrank": 1} for trace in measured),
    ]


def _scatter(x: ArrayLike, y: ArrayLike, name: str) -> Trace:
    # Single precision is ample for a reading, but not for a millisecond late in a week.
    with np.errstate(over="ignore"):
        values = np.asarray(y, dtype=np.float32)
    return {
        "type": "scatter",
        "x": np.asarray(x, dtype=np.float64),
        "y": np.where(np.isfinite(values), values, np.float32("nan")),
        "name": literal(name, 60),
    }


def shade(start: float, stop: float) -> dict[str, Any]:
    """A grey stretch of the horizontal axis, for a figure's `shapes`."""
    place = {"type": "rect", "x0": start, "x1": stop, "yref": "paper", "y0": 0, "y1": 1}
    return place | {"fillcolor": "rgba(102,114,127,0.1)", "line": {"width": 0}, "layer": "below"}


def stack(
    x_label: str, *panels: Panel, x_axis: dict[str, Any] | None = None, **layout: Any
) -> Figure:
    """Panels one above another on one horizontal axis, with one legend."""
    plot_px = sum(panel.height_px + _PANEL_GAP_PX for panel in panels) - _PANEL_GAP_PX
    data: list[Trace] = []
    axes: dict[str, Any] = {}
    listed: set[str] = set()
    corners = []
    below_px = plot_px
    for number, panel in enumerate(panels, 1):
        suffix = str(number) if number > 1 else ""
        domain = [(below_px - panel.height_px) / plot_px, below_px / plot_px]
        below_px -= panel.height_px + _PANEL_GAP_PX
        axes[f"yaxis{suffix}"] = _axis(panel.label) | {"domain": domain} | panel.axis
        axes["xaxis"] = _axis(x_label) | {"anchor": f"y{suffix}", "zeroline": False}
        if panel.corner:
            place = {"xref": "paper", "yref": "paper", "x": 1, "y": domain[1], "yanchor": "top"}
            corners.append(place | {"text": literal(panel.corner, 40), "showarrow": False})
        for trace in panel.traces:
            shown = trace.get("showlegend", True) and trace["name"] not in listed
            listed |= {trace["name"]} if shown else set()
            placed = {"yaxis": f"y{suffix}", "showlegend": shown, "legendgroup": trace["name"]}
            if "hoverinfo" not in trace:
                placed["hovertemplate"] = f"%{{y:.5~r}} {_unit(panel.label)}"
            data.append(trace | placed)
    axes["xaxis"] |= x_axis or {}
    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"}
    top_px = 30 if len(listed) > 1 else 10
    look = {
        # A long legend wraps, and takes its room from the plot.
        "height": plot_px + top_px + 44 + 10 * max(len(listed) - 4, 0),
        "margin": {"l": 58, "r": 16, "t": top_px, "b": 44},
        "font": {"family": _FONT, "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "showlegend": len(listed) > 1,
        "legend": legend | {"bgcolor": "rgba(0,0,0,0)"},
        "annotations": corners,
        "hovermode": "x unified",
        "hoversubplots": "axis",
        "hoverlabel": {"namelength": -1},
    }
    return {"data": data, "layout": look | axes | layout}


def _unit(label: str) -> str:
    return label.partition("(")[2].rstrip(")").replace("no unit", "")


def _axis(label: str) -> dict[str, Any]:
    title = {"text": literal(label), "standoff": 6, "font": {"size": 12}}
    return _AXIS | {"title": title, "hoverformat": ".4~r"}


def titled(figure: Figure, title: str) -> Figure:
    """A figure that stands by itself, without a page's heading above it."""
    layout, room_px = figure["layout"], 32
    place = {"x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 10}}
    own = {
        "template": "none",
        "title": place | {"text": literal(title), "font": {"size": 15}},
        "height": layout["height"] + room_px,
        "margin": layout["margin"] | {"t": layout["margin"]["t"] + room_px},
    }
    return figure | {"layout": layout | own}


def to_json(value: Any) -> str:
    """JSON with arrays in plotly's binary form, and nothing that could end a script element."""
    text = json.dumps(value, default=_binary, separators=(",", ":"), allow_nan=False)
    return text.replace("<", "\\u003c")


def _binary(array: Any) -> Any:
    if not array.size or not array.ndim:
        return array.tolist()
    kind = "f4" if array.dtype == np.float32 else "f8"
    return {"dtype": kind, "bdata": base64.b64encode(array.astype(f"<{kind}").tobytes()).decode()}
