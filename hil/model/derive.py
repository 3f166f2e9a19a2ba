"""Simpler models that follow from any model: constant parameters, and ARX coefficients."""

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.model.cellmodel import CellModel
from hil.model.parts import MAX_PAIRS, Arx, Circuit, Pair, Resistor

MIDDLE_SOC = np.linspace(0.2, 0.8, 61)
"""Constant parameters are means over this range, as in Ciortea et al."""
TYPICAL_C_RATE = 0.5
"""An element that saturates is replaced by the resistance that it shows at this rate."""


def constant_parameters(model: CellModel, pairs: int | None = None) -> CellModel:
    """The model as a linear circuit whose values do not change with SOC or temperature.

    Diffusion becomes further RC pairs. With `pairs`, at most that many remain, chosen to keep
    the response to a current step. The OCV, hysteresis and the two directions are kept.
    """
    ohms, tau_s = _mean_elements(model)
    most = MAX_PAIRS if pairs is None else pairs
    if most < 0:
        raise InputError(f"A circuit cannot have {most} RC pairs. Give 0 or more.")
    if len(tau_s) > most:
        ohms, tau_s = _reduce(ohms, tau_s, most)

    def values(row: Floats) -> dict[str, float | None]:
        same = np.isclose(row[0], row[1], rtol=1e-9, atol=0)
        return {"resistance_ohm": row[0], "charge_resistance_ohm": None if same else row[1]}

    circuit = Circuit(
        r0=Resistor.model_validate(values(ohms[0])),
        rc=tuple(
            Pair.model_validate({"tau_s": tau_s[k], **values(ohms[k + 1])})
            for k in np.argsort(tau_s)
        ),
    )
    return model.model_copy(update={"circuit": circuit})


def _mean_elements(model: CellModel) -> tuple[Floats, Floats]:
    """Resistances as [element, (discharge, charge)], and the time constants after R0's."""
    p, current_a = model.packed(), TYPICAL_C_RATE * model.capacity_ah
    ohms = []
    for index, element in enumerate(model.elements):
        both = np.array(
            [model.resistance(MIDDLE_SOC, element=index, charging=c) for c in (False, True)]
        )
        if knee_v := element.butler_volmer_v:
            both = knee_v * np.arcsinh(both * current_a / knee_v) / current_a
        ohms.append(both.mean(axis=1))
    tau_s = [np.interp(MIDDLE_SOC, p.soc, row).mean() for row in p.tau_s[1:]]
    slope_v = np.ptp(model.ocv(MIDDLE_SOC)) / np.ptp(MIDDLE_SOC)
    for lag in model.circuit.diffusion:
        ohms.append(np.full(2, slope_v * lag.lag_s / (3600 * model.capacity_ah)))
        tau_s.append(lag.tau_s)
    return np.array(ohms), np.array(tau_s)


def _reduce(ohms: Floats, tau_s: Floats, pairs: int) -> tuple[Floats, Floats]:
    """Fewer pairs with nearly the same step response, on a logarithmic time axis from 1 s."""
    from scipy.optimize import least_squares, nnls

    time_s = np.geomspace(1.0, max(3 * tau_s.max(), 10.0), 80)

    def responses(taus: Floats) -> Floats:
        return np.column_stack([np.ones(len(time_s)), -np.expm1(-time_s[:, None] / taus)])

    wanted = responses(tau_s) @ ohms

    def solve(log_tau: Floats) -> Floats:
        return np.column_stack([nnls(responses(np.exp(log_tau)), w)[0] for w in wanted.T])

    def misfit(log_tau: Floats) -> Floats:
        return np.ravel(responses(np.exp(log_tau)) @ solve(log_tau) - wanted) / (wanted.max() or 1)

    span = np.log(time_s[[0, -1]])
    log_tau = np.linspace(span[0], span[1], pairs + 2)[1:-1]
    if pairs:
        log_tau = least_squares(misfit, log_tau, bounds=span).x
    return solve(log_tau), np.exp(log_tau)


def to_arx(model: CellModel, period_s: float = 1.0, order: int = 2) -> Arx:
    """The model's own ARX coefficients, or else those of `order` RC pairs that stand for it."""
    if model.arx is not None:
        return model.arx
    return circuit_arx(constant_parameters(model, order).circuit, period_s)


def circuit_arx(circuit: Circuit, period_s: float) -> Arx:
    """The bilinear transform of a circuit's mean values on discharge."""
    if not 0 < period_s < np.inf:
        raise InputError(f"The ARX period is {period_s} s. Give a time above 0.")
    a, b = np.ones(1), np.array([np.mean(circuit.r0.resistance_ohm)])
    for pair in circuit.rc:
        ratio = 2 * np.mean(pair.tau_s) / period_s
        pole = np.array([1, (1 - ratio) / (1 + ratio)])
        gain = np.full(2, np.mean(pair.resistance_ohm) / (1 + ratio))
        a, b = np.convolve(a, pole), np.convolve(b, pole) + np.convolve(a, gain)
    return Arx(period_s=period_s, a=tuple(a[1:].tolist()), b=tuple(b.tolist()))


def arx_circuit(arx: Arx, *, held: bool = False) -> Circuit:
    """The circuit whose bilinear transform is `arx`, with its pairs from fast to slow.

    With `held`, it is the circuit that answers exactly as `arx` does when each sample's current
    holds until the next.
    """
    a, b = np.array([1.0, *arx.a]), np.pad(arx.b, (0, max(len(arx.a) + 1 - len(arx.b), 0)))
    poles = np.sort(np.roots(a))
    if len(b) > len(a) or np.iscomplexobj(poles) or (np.abs(poles) >= 1).any():
        raise InputError(
            f"No RC circuit has this ARX model (poles {np.round(poles, 4).tolist()}). It takes "
            "real poles inside the unit circle, and no more past currents than past voltages."
        )
    with np.errstate(all="ignore"):
        residues = np.polyval(b, poles) / np.polyval(np.polyder(a), poles) if arx.a else poles
        if held:
            ohms, tau_s = np.append(b[0], residues / (1 - poles)), -arx.period_s / np.log(poles)
        else:
            ohms = np.append(np.polyval(b, -1) / np.polyval(a, -1), 2 * residues / (1 - poles**2))
            tau_s = arx.period_s / 2 * (1 + poles) / (1 - poles)
    if not ((ohms >= -1e-9 * np.abs(ohms).max()).all() and (tau_s > 0).all()):
        raise InputError(
            f"No RC circuit has this ARX model: it would have resistances of {ohms.tolist()} Ω "
            f"and time constants of {tau_s.tolist()} s."
        )
    ohms = np.maximum(ohms, 0)
    return Circuit(
        r0=Resistor(resistance_ohm=ohms[0]),
        rc=tuple(Pair(resistance_ohm=r, tau_s=t) for r, t in zip(ohms[1:], tau_s, strict=True)),
    )
