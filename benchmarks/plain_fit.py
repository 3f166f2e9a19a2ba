"""The plain fit that the default one is held to: linear least squares on fixed time constants.

It uses every sample, and shares no code with hil's fit.
"""

import numpy as np
from scipy.linalg import solve_banded

from hil.identify.dataset import gather
from hil.identify.features.signal import bridged
from hil.model.score import time_weights, voltage_error

OCV_KNOTS, RESISTANCE_KNOTS, TAUS_S = 37, 12, (0.5, 5, 40, 400)


def _hats(soc, span, count):
    knots = np.linspace(*span, count)
    return np.column_stack([np.interp(soc, knots, row) for row in np.eye(count)])


def _columns(run, soc, span):
    amps = _hats(soc, span, RESISTANCE_KNOTS) * run.current_a[:, None]
    blocks = [_hats(soc, span, OCV_KNOTS), amps]
    for tau_s in TAUS_S:
        # u[k+1] - decay[k]·u[k] = (1 - decay[k])·R·i[k] is a bidiagonal system.
        decay = np.exp(-np.diff(run.time_s) / tau_s)
        drive = np.vstack([0 * amps[:1], (1 - decay)[:, None] * amps[:-1]])
        bands = np.array([np.ones(len(soc)), np.append(-decay, 0)])
        blocks.append(solve_banded((1, 0), bands, drive + 1e-30, check_finite=False))
    return np.hstack(blocks)


def plain_errors_v(recordings, cell):
    """Give its RMS error above 10 % SOC on each recording, placed as the default fit places it."""
    data = gather(recordings, cell, None, None, lambda *_: None)
    runs = [(bridged(run, data.capacity_ah), start_soc) for run, start_soc in data.placed()]
    socs = [start_soc + run.charge_ah / data.capacity_ah for run, start_soc in runs]
    span = min(map(np.min, socs)), max(map(np.max, socs))
    columns = [_columns(run, soc, span) for (run, _), soc in zip(runs, socs, strict=True)]
    gram = moment = 0
    for (run, _), matrix in zip(runs, columns, strict=True):
        weighted = matrix.T * (time_weights(run.time_s) * np.isfinite(run.voltage_v))
        gram, moment = gram + weighted @ matrix, moment + weighted @ np.nan_to_num(run.voltage_v)
    solution = np.linalg.lstsq(gram, moment, rcond=1e-13)[0]
    return np.array(
        [
            voltage_error(run.time_s, run.voltage_v - matrix @ solution, soc).rms_above_10_v
            for (run, _), matrix, soc in zip(runs, columns, socs, strict=True)
        ]
    )


def worst_ratio(model, recordings):
    """Give the largest ratio of the model's error on one of its recordings to the plain fit's."""
    own_v = np.array([source.rms_above_10_v for source in model.fit.recordings], dtype=float)
    return float(np.nanmax(own_v / plain_errors_v(recordings, model.cell)))
