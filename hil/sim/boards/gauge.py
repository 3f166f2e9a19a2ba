"""What a plain board measures: it counts charge through an imperfect sensor, and nothing more."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

from hil.errors import InputError
from hil.files.words import number, quote, suggest
from hil.sim.plant import Plant


@dataclass(frozen=True)
class BoardSetup:
    """A board and its flaws, written like `jbd gain=1.03 capacity=1.2`."""

    protocol: str
    gain: float = 1.0
    """Of its current sensor. -1 counts discharge as positive in its reports."""
    offset_a: float = 0.0
    capacity: float = 1.0
    """The capacity that it was told, over the cell's rated one."""
    soc_error: float = 0.0
    """Added to the true SOC at the start."""
    imbalance_v: float = 0.0
    """How far the first cell of a string lies above the mean, and the last below it."""
    silent_at_s: float | None = None
    babble_at_s: float | None = None
    for_s: float | None = None
    """How long the silence or the babble lasts. By default to the end."""

    @classmethod
    def parse(cls, text: str) -> "BoardSetup":
        """Read a board's description."""
        protocol, *words = text.replace(",", " ").split() or [""]
        keys = [each.name for each in fields(cls)][1:]
        setup = cls(protocol.lower())
        for key, _, value in (word.partition("=") for word in words):
            if key not in keys:
                raise InputError(f"A simulated BMS has no {quote(key)}. {suggest(key, keys)}")
            try:
                setup = replace(setup, **{key: number(value)})  # type: ignore[arg-type]
            except ValueError as error:
                raise InputError(f"The simulated BMS's {key}: {error}.") from None
        if not 0.01 <= setup.capacity <= 100:
            raise InputError(f"The simulated BMS's capacity is {setup.capacity:g}. Give about 1.")
        return setup

    def lasts(self, start_s: float | None, time_s: float) -> bool:
        """Whether a mishap that starts at `start_s` is going on."""
        return start_s is not None and 0 <= time_s - start_s < (self.for_s or float("inf"))


class Reading(NamedTuple):
    """What a board knows at one moment."""

    soc: float
    capacity_ah: float
    voltage_v: float
    current_a: float
    temperature_c: float
    cells_v: tuple[float, ...]


class Gauge:
    """Counts charge from its start. Its SOC stays within 0 and 1."""

    def __init__(self, setup: BoardSetup, plant: Plant) -> None:
        self._setup, self._plant = setup, plant
        self._capacity_ah = setup.capacity * plant.cell.ratings.capacity_ah
        self._soc = plant.cell.soc + setup.soc_error
        self._charge_ah, self._time_s = plant.record.charge_ah, plant.time_s

    def measure(self) -> Reading:
        """Take a reading, and count the charge since the last."""
        setup, plant = self._setup, self._plant
        moved_ah = abs(setup.gain) * (plant.record.charge_ah - self._charge_ah)
        moved_ah += setup.offset_a * (plant.time_s - self._time_s) / 3600
        self._soc = min(max(self._soc + moved_ah / self._capacity_ah, 0.0), 1.0)
        self._charge_ah, self._time_s = plant.record.charge_ah, plant.time_s
        state, series = plant.cell.state, plant.cell.ratings.cells_in_series
        cells_v = [state.voltage_v / series] * series
        cells_v[0] += setup.imbalance_v
        cells_v[-1] -= setup.imbalance_v
        current_a = setup.gain * state.current_a + setup.offset_a
        return Reading(
            self._soc,
            self._capacity_ah,
            state.voltage_v,
            current_a,
            state.temperature_c,
            (*cells_v,),
        )
