"""Stop a run that moves more charge one way than the cell can hold, across resumptions too."""

import math

import numpy as np

from hil.arrays import Floats
from hil.bench.safety.limits import CellInDoubt
from hil.cell import Cell

_MOST = {"lead-acid": 1.5}
_USUAL_MOST = 1.3
"""Times the rated capacity. A lead-acid battery also takes charge that it does not store."""
_UNDOES_FILLING, _UNDOES_EMPTYING = 1.25, 1.05
"""Each direction undoes a little more of the other, so that losses and offsets do not add up over
many cycles."""


class ChargeTally:
    """Holds the least charge that must be in the cell, and the least that must be missing."""

    def __init__(self, cell: Cell, charge_ah: float, soc: float | None) -> None:
        self._capacity_ah, self._charge_ah = cell.capacity_ah, charge_ah
        self._most_ah = _MOST.get(cell.chemistry, _USUAL_MOST) * cell.capacity_ah
        self._filled_ah = self._emptied_ah = 0.0
        if soc is not None and math.isfinite(soc):
            self.restart(soc)

    def restart(self, soc: float) -> None:
        """Start again from a known SOC."""
        self._filled_ah = min(max(soc, 0.0), 1.0) * self._capacity_ah
        self._emptied_ah = self._capacity_ah - self._filled_ah

    def replay(self, charge_ah: Floats) -> None:
        """Take in a recorded count at once, as `check` would have one reading at a time."""
        moved_ah = np.diff(charge_ah[np.isfinite(charge_ah)], prepend=self._charge_ah)
        self._charge_ah += float(moved_ah.sum())
        ins_ah, outs_ah = np.maximum(moved_ah, 0), np.maximum(-moved_ah, 0)
        self._filled_ah = _clipped_sum(self._filled_ah, ins_ah - _UNDOES_FILLING * outs_ah)
        self._emptied_ah = _clipped_sum(self._emptied_ah, outs_ah - _UNDOES_EMPTYING * ins_ah)

    def check(self, charge_ah: float) -> None:
        """Take in the count, and raise `CellInDoubt` if it goes on past what the cell can hold."""
        moved_ah, self._charge_ah = charge_ah - self._charge_ah, charge_ah
        in_ah, out_ah = max(moved_ah, 0.0), max(-moved_ah, 0.0)
        self._filled_ah = max(self._filled_ah + in_ah - _UNDOES_FILLING * out_ah, 0.0)
        self._emptied_ah = max(self._emptied_ah + out_ah - _UNDOES_EMPTYING * in_ah, 0.0)
        if (overfull := self._filled_ah > self._most_ah) or self._emptied_ah > self._most_ah:
            raise CellInDoubt(
                f"more charge has {'gone in' if overfull else 'come out'} than a cell of "
                f"{self._capacity_ah:g} Ah can hold. Check `capacity_ah`, the stated start SOC, "
                "and the cell for a short."
            )


def _clipped_sum(start: float, steps: Floats) -> float:
    """Solve x ← max(x + step, 0) (Lindley's recursion): the sum, less its lowest partial sum."""
    sums = start + np.cumsum(np.append(0.0, steps))
    return float(sums[-1] - min(sums.min(), 0.0))
