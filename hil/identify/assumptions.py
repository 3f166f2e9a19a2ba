"""Say in words which of a model's values are assumed, and not identified."""

from collections.abc import Iterator

import numpy as np

from hil.model.cellmodel import CellModel
from hil.model.parts import SOC_MARGIN, Coverage, Lag, Resistor

_WORDS = {
    "resistance_ohm": "the resistance",
    "activation_energy_j_mol": "the activation energy",
    "butler_volmer_v": "the saturation with current",
    "lag_s": "the lag",
    "tau_s": "the time constant",
}


def assumptions(model: CellModel, coverage: Coverage) -> Iterator[str]:
    """Give a sentence for each kind of value that the recordings did not decide."""
    if model.capacity_source == "rated":
        yield "The capacity is the rated one."
    low, high = np.clip(coverage.soc, 0, 1)
    ranges = [f"below {100 * low:.0f} %"] * bool(low > SOC_MARGIN)
    ranges += [f"above {100 * high:.0f} %"] * bool(high < 1 - SOC_MARGIN)
    if ranges:
        yield f"The OCV and the resistances {' and '.join(ranges)} SOC are extrapolated."
    names = ["R0", *(f"RC pair {k}" for k in range(1, len(model.elements)))]
    names += [f"diffusion {k}" for k in range(1, len(model.circuit.diffusion) + 1)]
    listed_parts: list[Resistor | Lag] = [*model.elements, *model.circuit.diffusion]
    parts = dict(zip(names, listed_parts, strict=True))
    for key, words in _WORDS.items():
        if which := [name for name, part in parts.items() if key in part.assumed]:
            every = len(which) == len(parts) > 1
            listed = "every part" if every else " and ".join(", ".join(which).rsplit(", ", 1))
            yield f"For {listed}, {words} is mostly a typical cell's."
