"""Check that a model's tables fit their axes, and turn them into the kernel's arrays."""

from typing import TYPE_CHECKING

import numpy as np

from hil.model.parts import Curve, Table
from hil.session.recording import Floats

if TYPE_CHECKING:
    from hil.model.cellmodel import CellModel
    from hil.model.kernel import Packed


def grid(table: Table, soc: Curve, temperature_c: Curve = ()) -> Floats:
    """A table as [temperature, soc], both ascending, whichever way it was written."""
    rows = np.argsort(temperature_c) if temperature_c else [0]
    full = np.broadcast_to(np.asarray(table, dtype=np.float64), (len(rows), len(soc)))
    return np.ascontiguousarray(full[rows][:, np.argsort(soc)])


def check_tables(model: "CellModel") -> None:
    """Raise ValueError, naming the key, unless the model can be evaluated everywhere."""
    ocv, circuit, rows = model.open_circuit, model.circuit, len(model.temperature_c)
    axes = {"open_circuit.soc": ocv.soc, "circuit.soc": circuit.soc}
    for key, axis in (axes | {"temperature_c": model.temperature_c}).items():
        if len(set(axis)) < len(axis):
            raise ValueError(f"{key} repeats a value. Give each knot once")
        if key in axes and not all(-1 <= soc <= 2 for soc in axis):
            raise ValueError(f"{key} runs to {max(axis, key=abs):g}. SOC is a fraction, 0 to 1")
    for name in ("voltage_v", "sigma_v", "hysteresis_v"):
        _check(f"open_circuit.{name}", getattr(ocv, name), len(ocv.soc), rows)
    for index, element in enumerate(model.elements):
        key = f"circuit.rc[{index - 1}]" if index else "circuit.r0"
        for name in ("resistance_ohm", "charge_resistance_ohm", "sigma_ohm", "tau_s"):
            _check(f"{key}.{name}", getattr(element, name, None), len(circuit.soc), rows)
    if any(np.min(pair.tau_s) <= 0 for pair in circuit.rc):
        raise ValueError("every tau_s in circuit.rc must be above 0")
    volts = grid(ocv.voltage_v, ocv.soc, model.temperature_c)
    if (volts[:, -1] < volts[:, 0]).any():
        raise ValueError("open_circuit.voltage_v falls as SOC rises. List both in the same order")
    if len(model.noise.soc) != len(model.noise.residual_by_soc_v):
        raise ValueError("noise.residual_by_soc_v needs one value for each of noise.soc")
    if rate := model.rate_capacity:
        if np.polyval(rate.polynomial_ah, np.linspace(0, max(rate.c_rate), 50)).min() <= 0:
            raise ValueError("rate_capacity.polynomial_ah must stay above 0 up to the last c_rate")
        if len(rate.capacity_ah) not in (0, len(rate.c_rate)):
            raise ValueError("rate_capacity.capacity_ah needs one value for each of c_rate")


def _check(key: str, table: Table | None, knots: int, rows: int) -> None:
    if table is None:
        return
    try:
        values = np.asarray(table, dtype=np.float64)
    except ValueError:
        raise ValueError(f"the rows of {key} differ in length") from None
    if values.shape not in ((), (knots,), (rows, knots)):
        raise ValueError(
            f"{key} has {' by '.join(map(str, values.shape))} values. Give one number, {knots} "
            f"(one for each SOC knot), or a row of {knots} for each entry of temperature_c"
        )
    if (values < 0).any():
        raise ValueError(f"{key} holds {values.min():g}. It cannot be negative")


def pack(model: "CellModel") -> "Packed":
    """The arrays that the kernel works on."""
    from hil.model.kernel import GAS_CONSTANT, Packed

    ocv, circuit, rows = model.open_circuit, model.circuit, model.temperature_c
    rate = model.rate_capacity
    resistances = [
        [
            grid(e.resistance_ohm if table is None else table, circuit.soc, rows)
            for table in (e.resistance_ohm, e.charge_resistance_ohm)
        ]
        for e in model.elements
    ]
    taus: list[Table] = [0.0, *(pair.tau_s for pair in circuit.rc)]
    lags = [(d.lag_s, d.tau_s, d.activation_energy_j_mol / GAS_CONSTANT) for d in circuit.diffusion]
    return Packed(
        capacity_ah=float(model.capacity_ah),
        reference_c=float(model.reference_temperature_c),
        hysteresis_rate=float(ocv.hysteresis_rate),
        temperature_c=np.sort(np.array(rows or (model.reference_temperature_c,), np.float64)),
        ocv_soc=np.sort(np.array(ocv.soc, np.float64)),
        ocv_v=grid(ocv.voltage_v, ocv.soc, rows),
        hysteresis_v=grid(ocv.hysteresis_v, ocv.soc)[0],
        soc=np.sort(np.array(circuit.soc, np.float64)),
        resistance_ohm=np.array(resistances),
        tau_s=np.array([grid(tau, circuit.soc)[0] for tau in taus]),
        activation_k=np.array([e.activation_energy_j_mol / GAS_CONSTANT for e in model.elements]),
        butler_volmer_v=np.array([e.butler_volmer_v or 0.0 for e in model.elements]),
        lags=np.array(lags, np.float64).reshape(-1, 3),
        rate_capacity_ah=np.array(rate.polynomial_ah if rate else [model.capacity_ah], np.float64),
        rate_max_c=float(max(rate.c_rate)) if rate else 0.0,
        hysteresis_linear=ocv.hysteresis_law == "linear",
    )
