"""Write a solution out as the tables of a model file."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats
from hil.identify.least_squares.data import FitData
from hil.identify.least_squares.forward import numbers
from hil.identify.least_squares.parameters import RESISTANCE_SIGMA, SOC_KNOTS, Key
from hil.identify.least_squares.solve import Solution
from hil.model.derive import TYPICAL_C_RATE
from hil.model.kernel import GAS_CONSTANT

ASSUMED_SHARE = 0.7
"""A value is assumed if its standard deviation is still this share of the prior's: the recordings
then give less than half of what is known about it."""
MID_SOC, MID_HALF_WIDTH = (0.3, 0.7), 0.3
"""A new load is judged within that width of the recordings' mean SOC, itself held to this range."""
UNSEEN_CURRENT_MULTIPLE = 4
"""And at no more than this multiple of the largest current that was fitted."""


def rounded(values: ArrayLike, digits: int = 5) -> Any:
    """Plain numbers short enough to read, in the shape of `values`."""
    return np.vectorize(lambda x: float(f"{x:.{digits}g}"), otypes=[float])(values).tolist()


def table(values: Floats, digits: int = 5) -> Any:
    """A table without the axes along which it does not change."""
    while values.ndim and np.allclose(values, values[0], rtol=1e-9, atol=0):
        values = values[0]
    return rounded(values, digits)


def tables(solution: Solution) -> dict[str, Any]:
    """The keys of the model file that describe the circuit."""
    p, covariance = solution.run.packed, np.asarray(np.linalg.inv(solution.precision), np.float64)
    ocv = solution.places["ocv", 0]
    ocv_variance = covariance[ocv, ocv].cumsum(axis=0).cumsum(axis=1).diagonal()
    elements = [
        _element(solution, covariance, entry, number)
        for entry, number in enumerate(numbers(solution.values, "resistance"))
    ]
    lags = [
        _marked(
            {"lag_s": lag_s, "tau_s": tau_s, "activation_energy_j_mol": round(k * GAS_CONSTANT)},
            {"lag_s": "lag", "tau_s": "lag_tau", "activation_energy_j_mol": "lag_energy"},
            number,
            solution,
            covariance,
        )
        for number, (lag_s, tau_s, k) in enumerate(rounded(p.lags) if len(p.lags) else [])
    ]
    return {
        "reference_temperature_c": p.reference_c,
        "temperature_c": p.temperature_c.tolist() if len(p.temperature_c) > 1 else [],
        "open_circuit": {
            "soc": rounded(p.ocv_soc),
            "voltage_v": table(np.maximum.accumulate(p.ocv_v, axis=1), 6),
            "sigma_v": rounded(np.sqrt(ocv_variance), 2),
            "hysteresis_v": table(p.hysteresis_v, 3),
            "hysteresis_rate": rounded(p.hysteresis_rate, 4),
            "hysteresis_law": "linear" if p.hysteresis_linear else "exponential",
        },
        "circuit": {
            "soc": rounded(p.soc),
            "r0": elements[0],
            "rc": sorted(elements[1:], key=lambda pair: np.median(pair["tau_s"])),
            "diffusion": lags,
        },
    }


def load_uncertainty_v(solution: Solution, data: FitData) -> float:
    """How uncertain the fit leaves the voltage under a steady load that it may not have seen."""
    p, values = solution.run.packed, solution.values
    inside = np.abs(SOC_KNOTS - np.clip(np.mean(data.soc), *MID_SOC)) <= MID_HALF_WIDTH
    ohms = np.zeros((len(SOC_KNOTS), len(solution.precision)))
    for entry, number in enumerate(numbers(values, "resistance")):
        table = p.resistance_ohm[entry, 0].mean(axis=0)
        ohms += _log_resistance(solution, number) * table[:, None]
    slope_v = np.gradient(np.interp(SOC_KNOTS, p.ocv_soc, p.ocv_v[0]), SOC_KNOTS)
    for number, lag_s in zip(numbers(values, "lag"), p.lags[:, 0], strict=True):
        ohms[:, solution.places["lag", number].start] = slope_v * lag_s / (3600 * p.capacity_ah)
    variance = (ohms[inside] * np.linalg.solve(solution.precision, ohms[inside].T).T).sum(axis=1)
    current_a = min(
        TYPICAL_C_RATE * p.capacity_ah,
        UNSEEN_CURRENT_MULTIPLE * np.abs(data.points.current_a).max(),
    )
    return float(np.sqrt(variance.mean()) * current_a)


def _log_resistance(solution: Solution, number: int) -> Floats:
    """The matrix that takes all the unknowns to an element's log resistance at each SOC knot."""
    matrix = np.zeros((len(SOC_KNOTS), len(solution.precision)))
    parts: dict[Key, Any] = {
        ("resistance", number): 1.0,
        ("resistance_by_soc", number): np.eye(len(SOC_KNOTS)),
    }
    for key, block in parts.items():
        if key in solution.places:
            matrix[:, solution.places[key]] = block
    return matrix


def _element(solution: Solution, covariance: Floats, entry: int, number: int) -> dict[str, Any]:
    p, matrix = solution.run.packed, _log_resistance(solution, number)
    discharge, charge = p.resistance_ohm[entry]
    spread = np.sqrt(((matrix @ covariance) * matrix).sum(axis=1))
    element = {
        "resistance_ohm": table(discharge),
        "sigma_ohm": table(discharge * spread, 2),
        "activation_energy_j_mol": round(p.activation_k[entry] * GAS_CONSTANT),
    }
    if entry:
        element["tau_s"] = table(p.tau_s[entry])
    if not np.array_equal(discharge, charge):
        element["charge_resistance_ohm"] = table(charge)
    if p.butler_volmer_v[entry]:
        element["butler_volmer_v"] = rounded(p.butler_volmer_v[entry])
    names = {"activation_energy_j_mol": "energy", "butler_volmer_v": "knee"}
    element = _marked(element, names, number, solution, covariance)
    if spread.min() > ASSUMED_SHARE * RESISTANCE_SIGMA:
        element["assumed"].insert(0, "resistance_ohm")
    return element


def _marked(
    part: dict[str, Any], names: dict[str, str], number: int, solution: Solution, covariance: Floats
) -> dict[str, Any]:
    """Add `assumed` to a part of the file. `names` maps its keys to the fit's parameters."""

    def assumed(name: str) -> bool:
        if (place := solution.places.get((name, number))) is None:
            return True
        share = covariance[place, place] * solution.prior_precision[place, place]
        return bool(share.item() > ASSUMED_SHARE**2)

    return part | {"assumed": [key for key in names if part.get(key) and assumed(names[key])]}
