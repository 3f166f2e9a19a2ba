"""Turn the values of the unknowns into the kernel's arrays, and run them over a data."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.identify.least_squares.parameters import (
    ENERGY_UNIT_J_MOL,
    SOC_KNOTS,
    USUAL_ENERGY,
    Parameters,
    Values,
)
from hil.model import kernel


@dataclass(frozen=True)
class Run:
    """A model's path over every point of a data."""

    packed: kernel.Packed
    soc: Floats
    state: Floats
    decay: Floats
    """Both [entry, point]"""
    error_v: Floats
    """Measured less modelled, at the compared points."""
    bare_error_v: Floats
    """The same without the recordings' offsets, which are no part of the model."""


def numbers(values: Values, name: str) -> list[int]:
    """The elements, lags or recordings that have the unknown `name`."""
    return sorted(index for key, index in values if key == name)


def pack(parameters: Parameters, values: Values) -> kernel.Packed:
    """The model that `values` describe."""
    c, elements = parameters.data, numbers(values, "resistance")
    by_temperature = any(name.endswith("by_temperature") for name, _ in values)
    rows = c.temperature_rows if by_temperature else np.array([c.reference_c])
    flat = np.zeros(len(SOC_KNOTS))

    def get(name: str, index: int, absent: float = 0.0) -> float:
        return float(values[name, index][0]) if (name, index) in values else absent

    def curve(name: str, index: int, absent: float = 0.0) -> Floats:
        return get(name, index, absent) + values.get((f"{name}_by_soc", index), flat)

    def table(name: str, index: int) -> Floats:
        return values.get((name, index), np.tile(flat, len(rows))).reshape(len(rows), -1)

    def activation_k(name: str, index: int) -> float:
        usual = USUAL_ENERGY[name] if c.temperature_span else 0.0
        return get(name, index, usual) * ENERGY_UNIT_J_MOL / kernel.GAS_CONSTANT

    discharge = [curve("resistance", e) + table("resistance_by_temperature", e) for e in elements]
    ohms = [[r, r + curve("charge", e)] for e, r in zip(elements, discharge, strict=True)]
    knots = parameters.ocv_knots
    shifts = [np.interp(knots, SOC_KNOTS, row) for row in table("ocv_by_temperature", 0)]
    lags = [
        (np.exp(get("lag", k)), np.exp(get("lag_tau", k)), activation_k("lag_energy", k))
        for k in numbers(values, "lag")
    ]
    return kernel.Packed(
        capacity_ah=float(c.capacity_ah),
        reference_c=c.reference_c,
        hysteresis_rate=float(np.exp(get("exponential_rate", 0, get("linear_rate", 0, -np.inf)))),
        temperature_c=rows,
        ocv_soc=knots,
        ocv_v=np.cumsum(values["ocv", 0]) + np.array(shifts),
        hysteresis_v=np.interp(knots, SOC_KNOTS, np.exp(curve("hysteresis", 0, -np.inf))),
        soc=SOC_KNOTS,
        resistance_ohm=np.exp(ohms),
        tau_s=np.exp([curve("tau", e) for e in elements]),
        activation_k=np.array([activation_k("energy", e) for e in elements]),
        butler_volmer_v=np.exp([get("knee", e, -np.inf) for e in elements]),
        lags=np.array(lags).reshape(-1, 3),
        rate_capacity_ah=np.array([c.capacity_ah], dtype=np.float64),
        rate_max_c=0.0,
        hysteresis_linear=("linear_rate", 0) in values,
    )


def run(parameters: Parameters, values: Values) -> Run:
    """Drive the model with every recording of the data."""
    c, p = parameters.data, pack(parameters, values)
    soc, size = c.soc.copy(), kernel.state_size(p)
    voltage_v, history = np.empty(len(soc)), np.empty((2, size, len(soc)))
    for index, place in enumerate(c.places):
        part = slice(c.bounds[index], c.bounds[index + 1])
        if ("start_soc", index) in values:
            soc[part] += values["start_soc", index][0] - place.start_soc
        state, decay = np.zeros((2, size))
        kernel.rest(state, c.soc[part.start])
        if ("start_hysteresis", index) in values:
            state[-1] = values["start_hysteresis", index][0]
        own = np.empty((2, size, part.stop - part.start))
        columns = (c.points.time_s, c.points.current_a, c.points.temperature_c, soc, voltage_v)
        time_s, current_a, temperature_c, own_soc, own_v = (column[part] for column in columns)
        kernel.trace(p, state, decay, time_s, current_a, temperature_c, own_soc, own_v, own)
        history[:, :, part] = own
    bare_v = (c.points.voltage_v - voltage_v)[c.rows]
    error_v = bare_v.copy()
    for index in numbers(values, "offset"):
        mine = c.row_owner == index
        error_v[mine] -= np.interp(soc[c.rows[mine]], SOC_KNOTS, values["offset", index])
    return Run(p, soc, history[0], history[1], error_v, bare_v)
