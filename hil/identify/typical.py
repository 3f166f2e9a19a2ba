"""What is usual for a chemistry. A fit leans on this only where the recordings say nothing."""

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats
from hil.cell import Cell

_SOC = (0, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.97, 0.99, 1)
_OCV_V = {
    "lco": (3.0, 3.2, 3.4, 3.58, 3.68, 3.73, 3.77, 3.84, 3.95, 4.1, 4.16, 4.18, 4.19),
    "lfp": (2.3, 2.7, 2.9, 3.07, 3.2, 3.24, 3.27, 3.3, 3.32, 3.34, 3.355, 3.4, 3.55),
    "lmo": (3.1, 3.25, 3.4, 3.52, 3.63, 3.75, 3.83, 3.93, 4.0, 4.1, 4.15, 4.175, 4.19),
    "lto": (1.8, 1.95, 2.04, 2.1, 2.14, 2.18, 2.21, 2.27, 2.37, 2.54, 2.63, 2.66, 2.68),
    "nca": (2.8, 2.97, 3.11, 3.24, 3.35, 3.46, 3.55, 3.69, 3.88, 4.07, 4.14, 4.17, 4.19),
    "nmc": (2.95, 3.07, 3.19, 3.32, 3.43, 3.53, 3.6, 3.72, 3.9, 4.08, 4.15, 4.175, 4.19),
    "lead-acid": (
        1.88,
        1.89,
        1.9,
        1.912,
        1.93,
        1.96,
        1.985,
        2.035,
        2.08,
        2.125,
        2.143,
        2.15,
        2.155,
    ),
}
"""Round figures of ours for one rested cell."""
_CHARGED_V = {"lfp": 3.6, "lto": 2.7, "lead-acid": 2.4}
_SOLID_TOP = ("lfp", "lead-acid")
"""Chemistries whose full OCV does not follow the voltage at which they are charged."""
ROOM_C = 25.0
OHM_AH = 0.06
"""Resistance times capacity of one lithium cell, within a factor of three or so."""


def voltage_scale(cell: Cell) -> float:
    """The battery's voltage in units of one lithium cell's, for tolerances in volts."""
    return cell.voltage_max_v / 4.2


def typical_ocv(cell: Cell, soc: ArrayLike) -> Floats:
    """The usual OCV of this chemistry, stretched to the cell's limits."""
    soc = np.asarray(soc, dtype=np.float64)
    volts = np.array(_OCV_V.get(cell.chemistry, _OCV_V["nmc"]))
    if cell.chemistry == "other":
        limits_v = (cell.voltage_min_v, cell.voltage_max_v)
        return np.asarray(np.interp(soc, _SOC, np.interp(volts, (2.75, 4.2), limits_v)))
    charged_v = _CHARGED_V.get(cell.chemistry, 4.2)
    series = cell.cells_in_series
    volts *= series
    if cell.chemistry not in _SOLID_TOP:
        volts += (cell.voltage_max_v - series * charged_v) * (volts - volts[0]) / np.ptp(volts)
    return np.asarray(np.interp(soc, _SOC, np.sort(volts)))


def typical_soc(cell: Cell, voltage_v: ArrayLike) -> Floats:
    """The SOC at which a typical cell rests at this voltage."""
    return np.interp(np.asarray(voltage_v, dtype=np.float64), typical_ocv(cell, _SOC), _SOC)
