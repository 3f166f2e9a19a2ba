"""Check the cell's limits at every reading, and define the margins that all checks share."""

from hil.bench.sample import Sample
from hil.cell import Cell

READINGS = 3
"""A condition stops the run at this many readings in a row, so that no stray one does."""
LEAST_OHM_SHARE = 0.01
"""No cell has less than this share of `typical_ohm`."""
KNEE_OHM = 3
"""Cold, or near empty, a cell's resistance is up to this many times what was last measured."""
THINNEST_LEADS_OHM = 0.3
"""A supply further above the cell than such leads explain is not charging it."""
_FLOOR_SHARE, _MARGIN_SHARE, _DRIFT_SHARE, _TYPICAL_SAG = 0.005, 0.012, 0.0024, 0.04
"""Shares of the maximum voltage."""
_CURRENT_ERROR = 0.04
_OVER_CURRENT = 1.05


class Trip(Exception):
    """The run must stop. The text is a sentence for the user."""


class CellInDoubt(Trip):
    """The run must stop, and the cell may be damaged or unsafe: resuming it needs `--force`."""


class Overheated(CellInDoubt):
    """The cell is too hot, or heating too fast."""


class Debounce:
    """Counts for how many readings, and how long, each named condition has held."""

    def __init__(self) -> None:
        self._streaks: dict[str, tuple[int, float]] = {}
        self._time_s, self._new = 0.0, True
        self.doubtful = False
        """Whether any condition held at the present reading."""

    def start(self, sample: Sample) -> None:
        """Begin to judge a reading. One that was polled again does not count twice."""
        self._time_s, self._new, self.doubtful = sample.time_s, sample.judged.new, False

    def confirms(self, name: str, holds: bool, for_s: float = 0.0) -> bool:
        """Return whether the condition has held at `READINGS` readings in a row, over `for_s`."""
        if not holds:
            if self._streaks:
                self._streaks.pop(name, None)
            return False
        count, since_s = self._streaks.get(name, (0, self._time_s))
        count = max(count + self._new, 1)
        self._streaks[name], self.doubtful = (count, since_s), True
        return count >= READINGS and self._time_s - since_s >= for_s


def floor_v(cell: Cell) -> float:
    """Return the floor for the load: just under the minimum, so that a stop there is seen first."""
    below_v = _FLOOR_SHARE * cell.voltage_max_v
    return round(max(cell.voltage_min_v - below_v, cell.voltage_min_v / 2), 3)


def margin_v(cell: Cell) -> float:
    """Return how far a reading may pass a voltage limit, for the error of the instruments."""
    return _MARGIN_SHARE * cell.voltage_max_v


def drift_v(cell: Cell) -> float:
    """Return how far one voltmeter's readings of one voltage may differ, beyond their scatter."""
    return _DRIFT_SHARE * cell.voltage_max_v


def knee_v(cell: Cell) -> float:
    """Return how far above the minimum voltage the steep end of the curve begins."""
    return 0.2 * (cell.voltage_max_v - cell.voltage_min_v)


def absent_v(cell: Cell) -> float:
    """Return the voltage below which no working cell is connected."""
    return 0.3 * cell.voltage_min_v


def slack_a(request_a: float, tolerance_a: float) -> float:
    """Return how far a current may lie from its request and still follow it."""
    return tolerance_a + _CURRENT_ERROR * abs(request_a)


def typical_ohm(cell: Cell) -> float:
    """Return a generous resistance for a cell of this size: 4 % of its voltage at 1C."""
    return _TYPICAL_SAG * cell.voltage_max_v / cell.capacity_ah


def peak_currents_a(cell: Cell) -> tuple[float, float]:
    """The largest charge and discharge currents that the cell allows, however briefly."""
    return cell.current_limit_a(True, 0.0), cell.current_limit_a(False, 0.0)


def armed_limits(cell: Cell, peaks_a: tuple[float, float]) -> tuple[float, float, float, float]:
    """Return the floor, the ceiling, and the charge and discharge currents to arm for a run.

    Tight limits give fine ranges and low trip levels, with 2 % of room for regulated steps.
    """
    charge_a, discharge_a = (
        min(max(1.02 * peak_a, cell.capacity_ah / 10), most_a)
        for peak_a, most_a in zip(peaks_a, peak_currents_a(cell), strict=True)
    )
    return floor_v(cell), cell.voltage_max_v, charge_a, discharge_a


class LimitCheck:
    """Raises `Trip` once the cell has stayed past a limit."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._margin_v = margin_v(cell)
        self._charge_a, self._discharge_a = peak_currents_a(cell)
        self._temperatures_c = [cell.temperature_range_c(charging) for charging in (False, True)]
        self.debounce = Debounce()

    def check(self, sample: Sample) -> None:
        """Judge one reading. A current that moves the cell back inside its range is allowed."""
        cell, confirms = self._cell, self.debounce.confirms
        self.debounce.start(sample)
        voltage_v, current_a, request_a = sample.voltage_v, sample.current_a, sample.request_a
        if request_a >= 0 and confirms("high", voltage_v > cell.voltage_max_v + self._margin_v):
            raise CellInDoubt(
                f"the cell is at {voltage_v:.3f} V, above its {cell.voltage_max_v:g} V limit."
            )
        if request_a <= 0 and confirms("low", voltage_v < cell.voltage_min_v - self._margin_v):
            raise CellInDoubt(
                f"the cell is at {voltage_v:.3f} V, below its {cell.voltage_min_v:g} V limit."
            )
        limit_a = self._charge_a if current_a > 0 else self._discharge_a
        if confirms("current", abs(current_a) > _OVER_CURRENT * limit_a + sample.tolerance_a):
            raise CellInDoubt(
                f"{abs(current_a):.3f} A flows, above the cell's {limit_a:g} A limit."
            )
        low_c, high_c = self._temperatures_c[request_a > 0]
        at = f"the cell's temperature is {sample.temperature_c:.1f} °C"
        when = " for charging" if request_a > 0 else ""
        if confirms("hot" + when, sample.temperature_c > high_c):
            raise Overheated(f"{at}, above its {high_c:g} °C limit{when}.")
        if confirms("cold" + when, sample.temperature_c < low_c):
            raise Trip(f"{at}, below its {low_c:g} °C limit{when}.")
