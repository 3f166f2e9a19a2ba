"""Prove that no cell is connected: first by looking, and then with a few milliamperes."""

import math

from hil.bench.commissioning.loop import Loop
from hil.bench.preflight.voltages import READINGS, typical
from hil.drivers.meter import Meter
from hil.drivers.resting import RestingStage
from hil.drivers.stage import Stage
from hil.errors import InputError

_EMPTY_V = 0.1
"""Open terminals show less than this, besides the voltmeter's own error."""
_STEADY = 0.03
"""A cell's voltage changes by less than this share between two looks. A capacitor's drains away."""
_LOOKS = 4
_LEAST_PROBE_A, _PROBE_OF_RATING, _PROBE_STEPS = 0.001, 1e-4, (1, 4, 16)
"""The probe starts small, and grows in case the supply's own capacitor and bleeder take it all."""
_FIRST_SHARE = 0.9
"""The probe's first voltage, as a share of the second. No cell can be at both."""
_ARRIVED = 0.01
_REMOVE = "Take the cell out, and leave the leads of supply and load joined."


def empty_v(instrument: Stage | Meter) -> float:
    """Return the most that this instrument reads across open terminals."""
    return _EMPTY_V + (instrument.voltage_tolerance_v if isinstance(instrument, Stage) else 0.0)


def look_for_cell(loop: Loop) -> None:
    """Raise `InputError` if any voltmeter sees a voltage. No current is set.

    Only an instrument that is blind while off goes on, at zero current, as it does in `hil check`.
    """
    sources = (each for name, each in loop.rig.sources.items() if name.endswith("voltage"))
    voltmeters = [loop.rig.instruments[source.source] for source in sources]
    for instrument in dict.fromkeys([*voltmeters, *loop.stages]):
        if isinstance(instrument, Meter | Stage) and not isinstance(instrument, RestingStage):
            _expect_nothing(loop, instrument)
    for stage in loop.stages:
        # Open sense leads hide a cell, and those that go past a protection board show one.
        for remote in (True, False) if stage.sense and stage.chooses_sense else (False,):
            changes = stage.chooses_sense and loop.call(stage.senses_remotely) != remote
            if changes:
                loop.call(stage.use_sense, remote)
            if isinstance(stage, RestingStage):
                _look_while_on(loop, stage)
            elif changes:
                loop.settle()
                _expect_nothing(loop, stage)
        if "input reversed" in loop.call(stage.alarms):
            raise InputError(f"The {stage.name} reports a reversed cell. Disconnect it now.")


def probe_for_cell(loop: Loop) -> None:
    """Raise `InputError` unless the voltage follows the supply, which a cell's does not.

    This finds a cell at 0 V, and one whose protection board blocks discharge only.
    """
    supply, levels = loop.supply, loop.levels
    if supply is None:
        detail = "The load sees no voltage. With no supply, a cell at 0 V cannot be ruled out."
        return loop.record(None, "no cell", "held", detail)
    least_a = max(_LEAST_PROBE_A, supply.step_a, _PROBE_OF_RATING * supply.ratings.current_a)
    limits_a = [min(step * least_a, levels.current_a) for step in _PROBE_STEPS]
    for voltage_v in (_FIRST_SHARE * levels.ceiling_v, levels.ceiling_v):
        limits_a = _raise_to(loop, supply, voltage_v, limits_a)
    _expect_joined(loop)
    detail = f"The voltage was zero, and followed the supply with {1000 * limits_a[0]:.3g} mA."
    return loop.record(None, "no cell", "held", detail)


def _steady_v(loop: Loop, instrument: Stage | Meter) -> float:
    """Read the voltage, waiting while it changes as that of a charged output capacitor does."""
    before_v = math.nan
    for _ in range(_LOOKS):
        voltage_v = typical(loop.volts(instrument) for _ in range(READINGS))
        if abs(voltage_v) <= empty_v(instrument) or _same(voltage_v, before_v):
            break
        before_v = voltage_v
        loop.settle()
    return voltage_v


def _same(one_v: float, other_v: float) -> bool:
    return abs(one_v - other_v) <= _STEADY * abs(one_v)


def _expect_nothing(loop: Loop, instrument: Stage | Meter) -> None:
    if not abs(voltage_v := _steady_v(loop, instrument)) <= empty_v(instrument):
        raise _cell_seen(instrument, voltage_v)


def _cell_seen(instrument: Stage | Meter, voltage_v: float) -> InputError:
    if math.isnan(voltage_v):
        seen = f"The {instrument.name} gives no voltage reading, so a cell may be connected."
    else:
        what = "a reversed cell" if voltage_v < 0 else "a cell"
        seen = f"The {instrument.name} reads {voltage_v:.3f} V, so {what} is connected."
    return InputError(f"{seen} {_REMOVE} No charge was moved.")


def _look_while_on(loop: Loop, stage: RestingStage) -> None:
    """With no current, open terminals stay at zero or float to the instrument's voltage limit."""
    loop.volts(stage)
    loop.settle()
    voltage_v = _steady_v(loop, stage)
    loop.off(stage)
    limit_v = stage.ratings.voltage_v if stage.table.rest else loop.levels.ceiling_v
    floats = abs(abs(voltage_v) - limit_v) <= stage.voltage_tolerance_v + _ARRIVED * limit_v
    if not (abs(voltage_v) <= empty_v(stage) or (floats and (stage.table.rest or voltage_v > 0))):
        raise _cell_seen(stage, voltage_v)


def _raise_to(loop: Loop, supply: Stage, voltage_v: float, limits_a: list[float]) -> list[float]:
    """Try each current limit until the voltage arrives. Returns that limit and the larger ones."""
    allowed_v = supply.voltage_tolerance_v + _ARRIVED * voltage_v
    before_v = math.nan
    for number, limit_a in enumerate(limits_a):
        loop.source(voltage_v, limit_a)
        if loop.until(lambda: abs(loop.volts(supply) - voltage_v) <= allowed_v, loop.settle_s):
            return limits_a[number:]
        seen_v = loop.volts(supply)
        # More current raises the voltage of a capacitor or a resistor, and not that of a cell.
        if seen_v > empty_v(supply) and _same(seen_v, before_v):
            break
        before_v = seen_v
    raise InputError(
        f"Set to {voltage_v:.2f} V and {1000 * limit_a:.3g} mA, the {supply.name} reads "
        f"{seen_v:.3f} V. Something holds it there: a flat cell, a cell behind a protection board, "
        f"a short circuit, or a load with its leads crossed. {_REMOVE} If there is none of these, "
        f"`measure` or `charge` in the driver {supply.family} does not suit it."
    )


def _expect_joined(loop: Loop) -> None:
    least_v = max(loop.levels.ceiling_v - loop.rig.diode_v, loop.levels.floor_v) / 2
    others: list[Stage | Meter | None] = [loop.load, loop.voltmeter]
    for other in filter(None, others):
        if not loop.until(lambda: loop.volts(other) > least_v):  # noqa: B023
            raise InputError(
                f"The supply gives {loop.levels.ceiling_v:.2f} V, and the {other.name} reads "
                f"{loop.volts(other):.3f} V. Join their leads, + to + and - to -, and check the "
                "fuse and `channel` in the bench file."
            )
