"""The textbook circuit that is nearest to a model, and what is lost by using it instead."""

from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.model import kernel
from hil.model.cellmodel import CellModel
from hil.model.derive import MIDDLE_SOC
from hil.model.kernel import Packed
from hil.model.score import LOW_SOC
from hil.session.recording import count_charge

LEAST_SLOPE_V = 0.05
"""On a flatter OCV, a lag's voltage would drown in a solver's tolerance."""
PULSES = ((1.0, 60), (0.0, 60), (0.5, 120), (-0.5, 30), (0.0, 30))
"""Discharge as a share of 1 C, or of the cell's limit if that is less, and for how many seconds."""
MOST_SAMPLES = 50_000


class Scales(NamedTuple):
    """The constants that turn the model's other states into voltages."""

    slope_v: float
    """The OCV's slope against SOC in mid-range, by which a lag is an RC pair."""
    hysteresis_v: float
    """Half the gap between the branches in mid-range; 0 if there is none."""

    def lag_ohm(self, p: Packed, lag_s: float) -> float:
        """The resistance of the RC pair that stands for a lag."""
        return self.slope_v * lag_s / (3600 * p.capacity_ah)


def scales_of(model: CellModel) -> Scales:
    """Means from 20 to 80 % SOC."""
    p = model.packed()
    slope_v = np.ptp(model.ocv(MIDDLE_SOC)) / np.ptp(MIDDLE_SOC)
    gap_v = max(np.interp(MIDDLE_SOC, p.ocv_soc, p.hysteresis_v).mean(), p.hysteresis_v.max() / 20)
    return Scales(max(float(slope_v), LEAST_SLOPE_V), float(gap_v) if p.hysteresis_rate else 0.0)


def plain_cost_mv(model: CellModel) -> float:
    """The RMS difference on `PULSES` from full to 10 %, at the tables' worst temperature."""
    p = model.packed()
    time_s, current_a, soc = pulsed_discharge(model)
    costs_v = []
    for at_c in p.temperature_c.tolist():
        volts = np.empty((2, len(time_s)))
        for own, voltage_v in zip((p, _plain(model, p, at_c)), volts, strict=True):
            state, decay = np.zeros((2, kernel.state_size(own)))
            kernel.rest(state, 1.0)
            temperature_c = np.full(len(time_s), at_c)
            kernel.simulate(own, state, decay, time_s, current_a, temperature_c, soc, voltage_v)
        costs_v.append(np.sqrt(np.mean((volts[0] - volts[1]) ** 2)))
    return 1000 * float(max(costs_v))


def pulsed_discharge(model: CellModel) -> tuple[Floats, Floats, Floats]:
    """Time, current and SOC, once a second."""
    peak_a = min(model.capacity_ah, model.cell.discharge_current_max_a)
    shares, seconds = np.transpose(PULSES)
    current_a = np.resize(np.repeat(shares, seconds.astype(int)), MOST_SAMPLES) * -peak_a
    time_s = np.arange(float(MOST_SAMPLES))
    soc = 1 + count_charge(time_s, current_a) / model.capacity_ah
    rows = np.minimum.accumulate(soc) > LOW_SOC
    return time_s[rows], current_a[rows], soc[rows]


def _plain(model: CellModel, p: Packed, at_c: float) -> Packed:
    """At one temperature: lags as RC pairs, constant hysteresis, and the reference's OCV."""
    scales, count = scales_of(model), len(p.lags)
    slowness = np.exp(p.lags[:, 2] * kernel.coldness(p, at_c))
    ohms = np.array([scales.lag_ohm(p, lag_s) for lag_s in p.lags[:, 0] * slowness])

    def extended(rows: Floats, values: Floats) -> Floats:
        more = np.multiply.outer(values, np.ones(rows.shape[1:]))
        return np.concatenate([rows, more])

    return p._replace(
        ocv_v=np.tile(model.ocv(p.ocv_soc), (len(p.ocv_v), 1)),
        hysteresis_v=np.full(len(p.ocv_soc), scales.hysteresis_v),
        resistance_ohm=extended(p.resistance_ohm, ohms),
        tau_s=extended(p.tau_s, p.lags[:, 1] * slowness),
        activation_k=extended(p.activation_k, np.zeros(count)),
        butler_volmer_v=extended(p.butler_volmer_v, np.zeros(count)),
        lags=np.empty((0, 3)),
    )
