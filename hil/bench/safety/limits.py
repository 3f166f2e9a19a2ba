"""The cell's limits, as armed in the instruments and checked at every reading, and the trip."""

from hil.bench.sample import Sample
from hil.cell import Cell

READINGS = 3


class Trip(Exception):
    """The run must stop. The text is a sentence for the user."""


class Debounce:
    """Counts how long each named condition has held."""

    def __init__(self) -> None:
        self._streaks: dict[str, tuple[int, float]] = {}
        self._time_s = 0.0
        self.doubtful = False
        """Whether any condition held at the present reading."""

    def start(self, time_s: float) -> None:
        """Begin to judge a new reading."""
        self._time_s, self.doubtful = time_s, False

    def confirms(self, name: str, holds: bool, for_s: float = 0.0) -> bool:
        """Whether the condition has held at `READINGS` judgements in a row, over `for_s`."""
        if not holds:
            if self._streaks:
                self._streaks.pop(name, None)
            return False
        count, since_s = self._streaks.get(name, (0, self._time_s))
        self._streaks[name], self.doubtful = (count + 1, since_s), True
        return count + 1 >= READINGS and self._time_s - since_s >= for_s


class Overheated(Trip):
    """The cell is too hot, or heating too fast."""


def floor_v(cell: Cell) -> float:
    """The floor armed in the load: just under the minimum, so that a stop there is seen first."""
    return round(max(cell.voltage_min_v - 0.005 * cell.voltage_max_v, cell.voltage_min_v / 2), 3)


def margin_v(cell: Cell) -> float:
    """How far a reading may pass a voltage limit, for the error of the instruments."""
    return 0.012 * cell.voltage_max_v


def typical_ohm(cell: Cell) -> float:
    """A generous resistance for a cell of this size, for use until one has been measured."""
    return 0.04 * cell.voltage_max_v / cell.capacity_ah


def peak_currents_a(cell: Cell) -> tuple[float, float]:
    """The largest charge and discharge currents that the cell allows, however briefly."""
    return cell.current_limit_a(True, 0.0), cell.current_limit_a(False, 0.0)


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
        self.debounce.start(sample.time_s)
        voltage_v, current_a, request_a = sample.voltage_v, sample.current_a, sample.request_a
        if request_a >= 0 and confirms("high", voltage_v > cell.voltage_max_v + self._margin_v):
            raise Trip(
                f"the cell is at {voltage_v:.3f} V, above its {cell.voltage_max_v:g} V limit."
            )
        if request_a <= 0 and confirms("low", voltage_v < cell.voltage_min_v - self._margin_v):
            raise Trip(
                f"the cell is at {voltage_v:.3f} V, below its {cell.voltage_min_v:g} V limit."
            )
        limit_a = self._charge_a if current_a > 0 else self._discharge_a
        if confirms("current", abs(current_a) > 1.05 * limit_a + sample.tolerance_a):
            raise Trip(f"{abs(current_a):.3f} A flows, above the cell's {limit_a:g} A limit.")
        low_c, high_c = self._temperatures_c[request_a > 0]
        at = f"the cell's temperature is {sample.temperature_c:.1f} °C"
        when = " for charging" if request_a > 0 else ""
        if confirms("hot" + when, sample.temperature_c > high_c):
            raise Overheated(f"{at}, above its {high_c:g} °C limit{when}.")
        if confirms("cold" + when, sample.temperature_c < low_c):
            raise Trip(f"{at}, below its {low_c:g} °C limit{when}.")
