"""Prove the protections by their effect."""

from functools import partial

from hil.bench.commissioning.absence import empty_v
from hil.bench.commissioning.loop import HEADROOM, Abandoned, Loop, setting_of
from hil.bench.commissioning.result import Outcome
from hil.bench.commissioning.survey import take_point
from hil.bench.safety.limits import Trip
from hil.drivers.protection_levels import FLOOR
from hil.drivers.stage import Stage
from hil.drivers.tables.commands import Setting
from hil.drivers.transport.failures import SettingRefused

_FLOOR_MARGIN = 0.02
"""The floor must act within this share of the ceiling, besides the voltmeters' errors."""
_TRIP_SHARE = 0.5
"""A trip level is lowered to this share of what the instrument then carries."""
_TRIPS_WITHIN_S = 3.5
"""Loads may wait 3 s before they trip."""
_SHORT_WATCHDOG_S = 2.0
_LEAST_TRIP_W = 1.0
"""Power levels are set in whole watts."""
_ZERO_S = 3.0


def start(loop: Loop) -> None:
    """Bring the loop to the ceiling, and to its current if there is a load. Confirm that."""
    supply, load, levels = loop.supply, loop.load, loop.levels
    assert supply
    loop.source(levels.ceiling_v)
    if not loop.until(lambda: loop.volts(load or supply) > levels.floor_v):
        if load and (supply_v := loop.volts(supply)) > levels.floor_v:
            detail = f"It reads {loop.volts(load):.3f} V, and the supply {supply_v:.3f} V."
            loop.record(load, "voltage", "failed", f"{detail} Check the leads.", ["`measure`"])
        else:
            detail = "It was switched on, and gives no voltage."
            loop.record(supply, "output", "failed", detail, ["`output`", "`clear`"])
        raise Abandoned
    if load is None:
        return
    loop.sink(levels.current_a)
    if loop.until(lambda: all(loop.carries(stage, levels.current_a) for stage in loop.stages)):
        return
    supply_a, (load_v, load_a) = loop.amps(supply), loop.read(load)
    detail = (
        f"With the load set to {levels.current_a:g} A, it reads {load_a:.3f} A at {load_v:.3f} V "
        f"and the supply {supply_a:.3f} A."
    )
    odd = [stage for stage in loop.stages if not loop.carries(stage, levels.current_a)]
    if not odd:
        return
    if len(odd) == 1:
        loop.record(odd[0], "current", "failed", detail, ["`measure`"])
    else:  # a supply that limits the current lets its voltage fall
        limited = loop.volts(supply) < (levels.ceiling_v + levels.floor_v) / 2
        culprit = supply if limited and load_a < levels.current_a else load
        detail += " Check the leads and the fuse too."
        loop.record(culprit, "current", "failed", detail, setting_of(culprit, "current_a"))
    raise Abandoned


def prove_floor(loop: Loop, supply: Stage, load: Stage, drop_v: float) -> None:
    """Lower the supply to just above the load's floor, then through it, and then raise it again.

    `drop_v` is what the leads and a diode take at the test's current.
    """
    levels = loop.levels
    entries = [*_entries(load, FLOOR)]
    if FLOOR not in load.protections:
        detail = "It has none, so it drains the cell if this computer dies. Fit a cut-out."
        return loop.record(load, FLOOR, "warning", detail, entries)
    start(loop)
    margin_v = _FLOOR_MARGIN * levels.ceiling_v + load.voltage_tolerance_v + supply.step_v
    armed = f"Armed at {load.armed_v:g} V"
    loop.source(min(load.armed_v + margin_v + drop_v, levels.ceiling_v))
    loop.settle()
    if not loop.until(partial(loop.carries, supply, levels.current_a), loop.settle_s):
        detail = f"{armed}, it already stops at {loop.volts(load):.3f} V."
        return loop.record(load, FLOOR, "failed", detail, entries)
    above_v = loop.volts(load)
    loop.source(max(load.armed_v - margin_v, 0.0))
    loop.settle()
    if not loop.until(lambda: all(loop.carries(each, 0.0) for each in loop.stages), loop.settle_s):
        below_v, below_a = loop.read(load)
        if below_v > load.armed_v:
            detail = f"Set below {load.armed_v:g} V, it still gives the load {below_v:.3f} V."
            return loop.record(supply, FLOOR, "failed", detail, setting_of(supply, "voltage_v"))
        detail = (
            f"{armed}, it still draws {below_a:.3f} A at {below_v:.3f} V. If this computer "
            "dies, it will drain the cell."
        )
        return loop.record(load, FLOOR, "failed", detail, entries)
    detail = f"{armed}, it draws at {above_v:.3f} V and not at {loop.volts(load):.3f} V."
    loop.source(levels.ceiling_v)
    resumes = loop.until(partial(loop.carries, supply, levels.current_a), 2 * loop.settle_s)
    if resumes and load.floor_latches:
        detail += " But it starts again, so hil must not lower its floor for the leads."
        return loop.record(load, FLOOR, "failed", detail, ["`floor_latches`"])
    after = "starts again when the voltage returns" if resumes else "then stays off"
    return loop.record(load, FLOOR, "held", f"{detail} It {after}.")


def prove_current_limit(loop: Loop, supply: Stage, load: Stage) -> None:
    """Have the load ask for more than the supply may give. It is armed with no floor for that."""
    levels = loop.levels
    limit_a = round(levels.current_a / 2, 2)
    loop.arm(load, floor_v=0.0)
    loop.source(levels.ceiling_v, limit_a)
    loop.until(lambda: loop.volts(load) > levels.floor_v)
    loop.sink(levels.current_a, floor_v=0.0)
    loop.settle()
    held = loop.until(partial(loop.carries, load, limit_a), loop.settle_s)
    seen_a = loop.read(load)[1]
    loop.volts(supply)  # a voltage off the grid of its settings shows its resolution
    detail = f"Limited to {limit_a:g} A and asked for {levels.current_a:g} A, it gives "
    outcome: Outcome = "held" if held else "failed" if seen_a > limit_a else "not shown"
    entries = setting_of(supply, "current_a")
    loop.record(supply, "current limit", outcome, f"{detail}{seen_a:.3f} A.", entries)


def prove_off(loop: Loop, supply: Stage, load: Stage) -> list[float]:
    """Switch the supply off into the load, which drains it. Return the load's readings of 0 V."""
    loop.off(supply)
    point = take_point(loop, 0.0, min(_ZERO_S, 8 * loop.frame_s))
    seen_v = point.mean_v(load.label)
    loop.off(load)
    if abs(seen_v) <= empty_v(load):
        loop.record(supply, "output off", "held", f"The voltage falls to {seen_v:z.3f} V.")
        return point.volts[load.label]
    if loop.carries(supply, 0.0) and seen_v > loop.levels.floor_v / 2:
        raise Trip(f"with the supply off, the load reads {seen_v:.3f} V. Is a cell connected?")
    outcome: Outcome = "not shown" if loop.carries(load, 0.0) else "failed"
    loop.record(
        supply, "output off", outcome, f"The load still reads {seen_v:.3f} V.", ["`output`"]
    )
    return []


def prove_trips(loop: Loop, stage: Stage) -> None:
    """Lower each trip level below what the stage carries, and see it switch off."""
    levels, table = loop.levels, stage.table
    current_a = levels.current_a if loop.load else 0.0
    carried = {
        "ovp_v": (levels.ceiling_v, table.ovp_error_v, "V"),
        "ocp_a": (current_a, table.ocp_error_a, "A"),
        "sink_ocp_a": (current_a, table.ocp_error_a, "A"),
        "opp_w": (current_a * (levels.ceiling_v - loop.rig.diode_v), 0.0, "W"),
    }
    tried = {FLOOR} if loop.load else set()
    for setting in tuple(stage.applied):
        name, value_name = setting.protects or "", setting.value_name or ""
        if name not in stage.protections or name in tried or loop.supply is None:
            continue
        if value_name == "watchdog_s":
            _prove_watchdog(loop, stage, name)
        elif value_name in carried and carried[value_name][0]:
            _prove_trip(loop, stage, setting, *carried[value_name])
        else:
            continue
        tried.add(name)
    if rest := [name for name in stage.protections if name not in tried or loop.supply is None]:
        detail = "Read back, but this bench cannot show the effect."
        loop.record(stage, ", ".join(rest), "not shown", detail)


def _prove_trip(
    loop: Loop, stage: Stage, setting: Setting, value: float, error: float, unit: str
) -> None:
    name, level = setting.protects or "", round(_TRIP_SHARE * value, 1 if unit == "V" else 2)
    entries = _entries(stage, name)
    if unit == "W" and (level := max(round(level), _LEAST_TRIP_W)) * HEADROOM > value:
        return loop.record(stage, name, "not shown", "The test's power is below its least level.")
    start(loop)
    try:
        loop.call(stage.set_trip_level, setting.value_name or "", level)
    except SettingRefused:
        _rearm(loop, stage)
        detail = f"It takes no level as low as {level:g} {unit}."
        return loop.record(stage, name, "not shown", detail, entries)
    went_off = _goes_off(loop, stage, _TRIPS_WITHIN_S)
    _rearm(loop, stage)
    detail = f"With its level at {level:g} {unit} and {value:.3g} {unit} applied, it "
    if went_off:
        return loop.record(stage, name, "held", f"{detail}switches off.")
    if value - level <= error:
        detail += f"stays on, which its error of {error:g} {unit} allows."
        return loop.record(stage, name, "not shown", detail, entries)
    # A load is held by its floor, and nobody counts on a trip that the driver calls coarse.
    if stage is loop.load or error:
        detail += "STAYS ON. A run does not rely on it, and neither should you."
        return loop.record(stage, name, "warning", detail, entries)
    return loop.record(stage, name, "failed", f"{detail}stays on.", entries)


def _prove_watchdog(loop: Loop, stage: Stage, name: str) -> None:
    _rearm(loop, stage, _SHORT_WATCHDOG_S)
    start(loop)
    loop.wait(silent_s := 1.75 * _SHORT_WATCHDOG_S, unfed=stage)
    went_off = _goes_off(loop, stage, 0.0)
    _rearm(loop, stage)
    detail = f"Set to {_SHORT_WATCHDOG_S:g} s and left alone for {silent_s:g} s, it "
    if went_off:
        loop.record(stage, name, "held", f"{detail}switches off.")
    else:
        loop.record(stage, name, "failed", f"{detail}stays on.", _entries(stage, name))


def _goes_off(loop: Loop, stage: Stage, within_s: float) -> bool:
    """Whether the other instrument sees the current stop. Alone, its own word has to do."""
    other = next((each for each in loop.stages if each is not stage), None)
    if other is None:
        return loop.until(lambda: not loop.call(stage.is_on), within_s)
    said_off = loop.until(lambda: not loop.call(stage.is_on), max(within_s, loop.settle_s))
    return loop.until(partial(loop.carries, other, 0.0), 2 * loop.settle_s * said_off)


def _rearm(loop: Loop, stage: Stage, watchdog_s: float = 0.0) -> None:
    """Restore the levels and clear the trip. The load goes off first, lest its floor latch."""
    if stage is loop.supply:
        if loop.load:
            loop.off(loop.load)
        loop.arm_supply(watchdog_s)
    else:
        loop.arm(stage, watchdog_s=watchdog_s)


def _entries(stage: Stage, protection: str) -> list[Setting]:
    return [each for each in stage.applied if each.protects == protection]
