"""Choose what the fit gets of the designed test's sessions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.cell import Cell
from hil.identify.placement.ends import empties
from hil.session.recording import Recording

TOP_SOC = 0.8
"""The first charge is fitted up to here. Its end is set by the other electrode than the end of a
discharge, and a model with one surface SOC spoils its diffusion if it is made to follow both."""
LEAST_SOC = 0.1
"""Less of the first stage than this, below `TOP_SOC`, is not worth fitting by itself."""


def fitted_parts(recordings: Sequence[Recording], cell: Cell) -> list[Recording]:
    """Leave out the end of the first charge, and place the rest by counting back from full.

    Unless the sessions show the cell both full and empty, they are given as they are.
    """
    if len(recordings) < 2:
        return list(recordings)
    first, cycle, *more = recordings
    if not (any(event.kind == "full" for event in first.events) and empties(cycle, cell)):
        return list(recordings)
    capacity_ah = float(np.ptp(cycle.charge_ah))
    soc = 1 + (first.charge_ah - first.charge_ah[-1]) / capacity_ah
    if soc.min() > TOP_SOC - LEAST_SOC:
        return list(recordings)
    stop = int(np.flatnonzero(soc < TOP_SOC)[-1]) + 1
    start_soc = float(np.clip(soc[0], 0, 1))
    return [replace(first.slice(0, stop), start_soc=start_soc), cycle, *more]
