"""Send the commands that no other proof needs, and account for every entry of each driver."""

import math

from hil.bench.commissioning.loop import Abandoned, Loop
from hil.bench.commissioning.survey import take_point
from hil.drivers.instrument import Instrument
from hil.drivers.meter import Chamber, Meter
from hil.drivers.stage import Stage
from hil.drivers.transport.failures import LinkError, ProtectionTripped
from hil.errors import InstrumentError

_SENSE_S = 0.5


def try_commands(loop: Loop, stage: Stage) -> None:
    """Prepare the stage with its output off, and leave it measuring at its own terminals."""
    loop.call(stage.assume_wiring, False, 0.0)
    loop.call(stage.leftovers)
    if stage.chooses_sense and not loop.rig.bench.stages[stage.label].sense:
        try:
            loop.call(stage.use_sense, True)
        except LinkError:
            raise
        except InstrumentError:
            detail = "It does not confirm remote sense, which this bench does not use."
            loop.record(stage, "sense", "warning", detail, stage.table.sense.remote)
    if stage is loop.supply:
        loop.arm_supply()
    else:
        loop.arm(stage)


def try_discharge(loop: Loop, stage: Stage) -> None:
    """Switch on a discharge that has nothing to draw from, for the sake of its commands."""
    loop.off(stage)
    try:
        loop.sink(stage.step_a)
        loop.read(stage)
    except ProtectionTripped:
        detail = "With no voltage, it switches itself off at once."
        loop.record(stage, "output", "not shown", detail, ["`output`"])
    loop.off(stage)


def prove_sense(loop: Loop) -> None:
    """Turn on each remote sense that the bench file asks for. With no current, nothing may move.

    This is done well below the ceiling, since a supply with open sense leads goes high.
    """
    wanted = [
        stage
        for stage in loop.stages[::-1]
        if stage.chooses_sense and loop.rig.bench.stages[stage.label].sense
    ]
    if not wanted:
        return
    if loop.load:
        loop.off(loop.load)
    level_v = (loop.levels.floor_v + loop.levels.ceiling_v) / 2
    loop.source(level_v)
    loop.until(lambda: abs(loop.volts(loop.stages[0]) - level_v) < 0.02 * level_v)
    before = take_point(loop, 0.0, _SENSE_S)
    for stage in wanted:
        loop.call(stage.assume_wiring, True, 0.0)
        loop.arm(stage, 0.0 if stage is loop.supply else None)
        loop.source(level_v)
        after = take_point(loop, 0.0, _SENSE_S)
        moved_v = max((after.mean_v(each) - before.mean_v(each) for each in after.volts), key=abs)
        detail = f"Turning it on moves the voltage by {1000 * moved_v:+z.0f} mV."
        if not abs(moved_v) <= 2 * max(each.voltage_tolerance_v for each in loop.stages):
            detail += " Connect S+ and S- to the holder, or remove `sense: true`."
            loop.record(stage, "sense", "failed", detail, stage.table.sense.remote)
            raise Abandoned
        if len(after.volts) > 1:
            loop.record(stage, "sense", "held", detail)
        else:
            loop.record(stage, "sense", "not shown", "Only a second voltmeter shows open leads.")


def read_meters(loop: Loop) -> None:
    """Set up and read every meter and chamber once. No temperature is set."""
    for label, instrument in loop.rig.instruments.items():
        if not isinstance(instrument, Meter):
            continue
        value = loop.call(instrument.read)
        quantity = "temperature"
        if not isinstance(instrument, Chamber):
            quantity, source = next(
                each for each in loop.rig.sources.items() if each[1].source == label
            )
            value = source.value(value)
        if math.isfinite(value):
            unit = {"temperature": "°C", "voltage": "V", "current": "A"}[quantity.split("_")[-1]]
            loop.record(instrument, "reading", "held", f"It reads {value:z.3f} {unit}.")
        else:
            detail = "It has no reading. Check its sensor before a run."
            loop.record(instrument, "reading", "warning", detail, ["`functions`"])


def hand_back(loop: Loop, stage: Stage) -> None:
    """Release a stage that is off, and see that it took the commands for that."""
    for setting in stage.table.release:
        stage.applied.pop(setting, None)
    loop.call(stage.release)
    if missing := [each for each in stage.unsent() if each in stage.table.release]:
        detail = "It is off, but stays in the mode of a run until it is switched off and on."
        loop.record(stage, "release", "warning", detail, missing[:1])


def account_for_commands(loop: Loop, instrument: Instrument) -> None:
    """Say how many of the driver's entries read back, and name those that went unanswered."""
    applied = instrument.applied
    confirmed = sum(1 for each, answered in applied.items() if each.ask and answered)
    detail = f"{confirmed} settings read back as sent."
    if blind := sum(1 for each in applied if not each.ask):
        detail += f" {blind} more cannot be read back."
    if applied:
        loop.record(instrument, "commands", "held", detail)
    sense = instrument.table.sense
    spellings = sense.remote + sense.local if sense.alternatives else ()
    if silent := [each for each in applied if not applied[each] and each not in spellings]:
        lost = ", ".join(dict.fromkeys(each.protects for each in silent if each.protects))
        detail = "Its firmware does not answer these" + (f", so it has no {lost}." if lost else ".")
        loop.record(instrument, "optional commands", "warning", detail, silent)
    if isinstance(instrument, Stage):
        unused = spellings if instrument.chooses_sense else sense.remote + sense.local
        if unsent := [each for each in instrument.unsent() if each not in unused]:
            loop.record(instrument, "other commands", "not shown", "These were not sent.", unsent)
