"""PyBaMM's expression trees as its JSON holds them, so that writing one needs no PyBaMM."""

from collections.abc import Sequence
from typing import Any

from hil.arrays import Floats

_NAMES = {
    "Addition": "+",
    "Subtraction": "-",
    "Multiplication": "*",
    "Division": "/",
    "NotEqualHeaviside": "<",
    "Minimum": "minimum",
    "Maximum": "maximum",
    "AbsoluteValue": "abs",
}
"""Without its name and domains a node loads too, but in a time that doubles with each level."""
FAR = 1e4
"""Tables reach this far beyond their knots, as PyBaMM warns when it has to extrapolate."""


class Symbol:
    """One node. Arithmetic on it builds more."""

    def __init__(self, kind: str, *children: "Symbol | float", **fields: Any) -> None:
        self.node: dict[str, Any] = {"type": kind, **fields}
        if kind in _NAMES:
            self.node |= {"name": _NAMES[kind], "domains": {"primary": []}}
        if children:
            self.node["children"] = [_node(child) for child in children]

    def __add__(self, other: "Symbol | float") -> "Symbol":
        return self if other == 0 else Symbol("Addition", self, other)

    def __sub__(self, other: "Symbol | float") -> "Symbol":
        return Symbol("Subtraction", self, other)

    def __mul__(self, other: "Symbol | float") -> "Symbol":
        return self if other == 1 else Symbol("Multiplication", self, other)

    def __truediv__(self, other: "Symbol | float") -> "Symbol":
        return Symbol("Division", self, other)

    def __lt__(self, other: "Symbol | float") -> "Symbol":
        return Symbol("NotEqualHeaviside", self, other)

    def __gt__(self, other: "Symbol | float") -> "Symbol":
        return Symbol("NotEqualHeaviside", other, self)


def _node(value: Symbol | float) -> dict[str, Any]:
    return (value if isinstance(value, Symbol) else scalar(value)).node


def scalar(value: float) -> Symbol:
    """A number."""
    return Symbol("Scalar", value=float(value))


def parameter(name: str) -> Symbol:
    """Another parameter of the set, or an argument of a `function`."""
    return Symbol("Parameter", name=name)


def variable(name: str) -> Symbol:
    """One of the states that the model solves for."""
    return Symbol("Variable", name=name, domains={"primary": []})


def function(name: str, arguments: Sequence[Symbol], body: Symbol) -> Symbol:
    """The value of a parameter that PyBaMM calls with `arguments`."""
    names = [argument.node["name"] for argument in arguments]
    return Symbol("ExpressionFunctionParameter", body, name=name, func_name=name, func_args=names)


def table(knots: Floats, values: Floats, at: Symbol, *, straight_on: bool = False) -> Symbol:
    """Straight lines between ascending knots. Outside them it is flat, or goes `straight_on`."""
    if (values == values[0]).all():
        return scalar(values[0])
    first, last = values[0], values[-1]
    if straight_on:
        first -= FAR * (values[1] - values[0]) / (knots[1] - knots[0])
        last += FAR * (values[-1] - values[-2]) / (knots[-1] - knots[-2])
    return Symbol(
        "Interpolant",
        at,
        name="table",
        interpolator="linear",
        x=[[knots[0] - FAR, *knots.tolist(), knots[-1] + FAR]],
        y=[first, *values.tolist(), last],
        entries_string=None,
    )
