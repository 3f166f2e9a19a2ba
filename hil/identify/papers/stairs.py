"""Spagnol, Rossi and Savaresi: OCV stairs, R0 from jumps, and two RC pairs from what is left."""

import numpy as np

from hil.identify.dataset import Dataset
from hil.identify.least_squares.tabulate import rounded
from hil.identify.papers.common import fit_pairs, jump_resistance, rested_ocv
from hil.identify.typical import voltage_scale
from hil.model.cellmodel import CellModel
from hil.model.score import LOW_SOC

AGREE_V = 0.005
"""Maps of a lithium cell that lie this near their mean are replaced by it."""
SWITCH_RATE = 1000.0
"""The paper picks a map by the sign of the current. Here that takes 0.1 % of the capacity."""


def fit_stairs(data: Dataset) -> CellModel:
    """A circuit of constants, with one OCV map for each direction if they differ."""
    ocv, r0_ohm = rested_ocv(data), jump_resistance(data)
    open_circuit = ocv.keys()
    if np.median(ocv.half_gap_v) > AGREE_V * voltage_scale(data.cell):
        open_circuit |= {"hysteresis_v": rounded(ocv.half_gap_v, 3), "hysteresis_rate": SWITCH_RATE}
    return with_two_pairs(data, open_circuit, r0_ohm)


def with_two_pairs(data: Dataset, open_circuit: dict[str, object], r0_ohm: float) -> CellModel:
    """The model with this OCV and R0, and two RC pairs fitted to the voltage that they leave."""
    circuit: dict[str, object] = {"r0": {"resistance_ohm": rounded(r0_ohm)}}
    bare, c = data.model({"open_circuit": open_circuit, "circuit": circuit}), data.fit_data()
    bare_v = np.concatenate(
        [
            bare.simulate(time_s, current_a, None, 0.0, charge_ah=soc * data.capacity_ah)
            for time_s, current_a, soc in zip(
                *(
                    np.split(x, c.bounds[1:-1])
                    for x in (c.points.time_s, c.points.current_a, c.soc)
                ),
                strict=True,
            )
        ]
    )
    soc, knots = c.soc[c.rows], bare.open_circuit.soc
    mapped = (soc >= max(min(knots), LOW_SOC)) & (soc <= max(knots))
    ohms, tau_s = fit_pairs(c, (c.points.voltage_v - bare_v)[c.rows], c.weight * (mapped + 1e-6))
    circuit["rc"] = [
        {"resistance_ohm": ohm, "tau_s": tau}
        for ohm, tau in rounded(np.column_stack([ohms, tau_s]))
    ]
    return data.model({"open_circuit": open_circuit, "circuit": circuit})
