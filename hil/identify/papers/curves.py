"""Closed-form curves through a table against SOC, in the families that Ciortea et al. use.

Each is a sum of terms. The terms' shapes come from a grid and their sizes from least squares, so
nothing needs a first guess.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats

Term = tuple[str, Callable[[Floats], Floats]]
"""How a term is written after its coefficient, and its value at each SOC."""
EXPONENT_RATES = (-80, -55, -40, -28, -20, -14, -10, -7, -5, -3, 1.5, 3, 6, 12)
FREQUENCIES = (1.5, 20.0)
MIDDLE_RATES, END_RATES = (7, 12, 20, 35), (10, 15, 22, 32, 46, 70, 100, 150, 220)
END_CENTRES = (0, 1, 1.02)
"""The grids of shapes. Each spans the values that the paper prints."""
HELD_SHARES = (0.8, 1.25)
"""A curve is held within these shares of its table's least and greatest value."""


@dataclass(frozen=True)
class ClosedForm:
    """A sum of terms, held within a little of the range of the table that it came from."""

    terms: Sequence[Term]
    coefficients: Floats
    bounds: tuple[float, float]

    def at(self, soc: Floats) -> Floats:
        """The curve's values."""
        return np.clip(_columns(self.terms, soc) @ self.coefficients, *self.bounds)

    @property
    def text(self) -> str:
        """The formula, in `s`."""
        sizes = zip(self.coefficients, self.terms, strict=True)
        return " + ".join(f"{size:.6g} {text}".strip() for size, (text, _) in sizes).replace(
            "+ -", "- "
        )


def _power(n: int) -> Term:
    return {0: "", 1: "s"}.get(n, f"s^{n}"), lambda s: s**n


def polynomial(soc: Floats, values: Floats, degree: int) -> ClosedForm:
    """A polynomial, of a lower degree if the table is short."""
    return _grow(soc, values, [_power(n) for n in range(min(degree, len(soc) // 2) + 1)], [], 0)


def exponentials(soc: Floats, values: Floats) -> ClosedForm:
    """A line and up to two exponentials."""

    def term(rate: float) -> Term:
        return f"exp({rate:g} s)", lambda s: np.exp(rate * s)

    return _grow(soc, values, _line(soc), [[term(rate)] for rate in EXPONENT_RATES], 2)


def sines(soc: Floats, values: Floats) -> ClosedForm:
    """A constant and up to three sine waves, none too short for the table to show."""

    def terms(w: float) -> list[Term]:
        return [
            (f"sin({w:g} s)", lambda s: np.sin(w * s)),
            (f"cos({w:g} s)", lambda s: np.cos(w * s)),
        ]

    most = min(FREQUENCIES[1], 2 / np.diff(soc).max(initial=0.01))
    return _grow(
        soc, values, [_power(0)], [terms(w) for w in np.arange(FREQUENCIES[0], most, 1.0)], 3
    )


def sigmoids(soc: Floats, values: Floats) -> ClosedForm:
    """A line and up to four logistic steps."""

    def term(rate: float, centre: float) -> Term:
        return f"g({rate:g} (s - {centre:g}))", lambda s: (1 - np.tanh(rate * (s - centre) / 2)) / 2

    middle = [(rate, c / 20) for rate in MIDDLE_RATES for c in range(1, 20)]
    ends = [(rate, c) for rate in END_RATES for c in END_CENTRES]
    return _grow(soc, values, _line(soc), [[term(*each)] for each in middle + ends], 4)


def _line(soc: Floats) -> list[Term]:
    return [_power(n) for n in range(min(len(soc), 2))]


def _columns(terms: Sequence[Term], soc: Floats) -> Floats:
    return np.column_stack([value(soc) for _, value in terms])


def _grow(
    soc: Floats, values: Floats, fixed: list[Term], shapes: list[list[Term]], most: int
) -> ClosedForm:
    """Add the best of `shapes` one by one, and go round twice more to improve each choice."""

    def solve(chosen: Sequence[list[Term]]) -> tuple[float, list[Term], Floats]:
        terms = fixed + [term for shape in chosen for term in shape]
        columns = _columns(terms, soc)
        sizes = np.linalg.lstsq(columns, values, rcond=1e-9)[0]
        return float(np.linalg.norm(columns @ sizes - values)), terms, np.asarray(sizes, np.float64)

    count = min(most, (len(soc) - len(fixed)) // 3) if shapes else 0
    chosen: list[list[Term]] = [[] for _ in range(count)]
    for slot in list(range(count)) * 3:
        others = chosen[:slot] + chosen[slot + 1 :]
        chosen[slot] = min(shapes, key=lambda shape: solve([*others, shape])[0])
    _, terms, sizes = solve(chosen)
    return ClosedForm(terms, sizes, (HELD_SHARES[0] * values.min(), HELD_SHARES[1] * values.max()))
