"""The order of the proofs, for each kind of bench."""

from collections.abc import Callable

from hil.bench.commissioning import absence, commands, meters, protections, timing
from hil.bench.commissioning.leads import measure_leads
from hil.bench.commissioning.loop import Abandoned, Loop
from hil.bench.commissioning.survey import take_point, take_staircase
from hil.bench.safety.limits import Trip
from hil.drivers.stage import Stage
from hil.drivers.transport.failures import LinkError, ProtectionTripped, SettingRefused
from hil.errors import InstrumentError
from hil.progress import Progress

_STEPS = (
    "Looking for a cell",
    "Trying the commands",
    "Timing the readings",
    "Comparing the meters",
    "Trying the trips",
    "Trying the floor and the limits",
)
_LONE_POINT_S = 4.0


def prove(loop: Loop, progress: Progress) -> None:
    """Make every proof that this bench allows, and record each in `loop`.

    The caller switches off, whatever happens. Raises `InputError` if a cell is connected, and
    `Trip` if it has to stop for a reason that is no fault of a driver.
    """
    steps = iter(enumerate(_STEPS))

    def next_step() -> None:
        number, text = next(steps)
        progress(text, number, len(_STEPS))

    try:
        _prove(loop, next_step)
    except (Abandoned, InstrumentError) as error:
        if isinstance(error, InstrumentError):
            _blame(loop, error)
        loop.record(None, "the rest", "not shown", "The later proofs depend on what failed.")
    if any(proof.outcome == "failed" for proof in loop.proofs):
        for figures in loop.figures.values():
            figures.voltage_offset_v = figures.current_offset_a = figures.lead_resistance_ohm = None
        loop.notes = ["No reading is corrected by what a bench with a fault has measured."]


def _prove(loop: Loop, next_step: Callable[[], None]) -> None:
    next_step()
    absence.look_for_cell(loop)
    next_step()
    for stage in loop.stages:
        commands.try_commands(loop, stage)
    absence.probe_for_cell(loop)
    commands.read_meters(loop)
    if loop.supply and loop.load:
        _prove_pair(loop, loop.supply, loop.load, next_step)
    elif loop.supply:
        _prove_source(loop, loop.supply, next_step)
    else:
        _prove_load(loop, loop.stages[0])
    for stage in loop.stages:
        loop.off(stage)
        commands.hand_back(loop, stage)
    for instrument in loop.rig.instruments.values():
        commands.account_for_commands(loop, instrument)


def _prove_pair(loop: Loop, supply: Stage, load: Stage, next_step: Callable[[], None]) -> None:
    next_step()
    zeros_a = {stage: loop.amps(stage) for stage in loop.stages}
    protections.start(loop)
    timing.time_currents(loop, load, zeros_a)
    next_step()
    commands.prove_sense(loop)
    protections.start(loop)
    points = take_staircase(loop, supply, load)
    if not loop.until(lambda: loop.carries(supply, 0.0), loop.settle_s):
        detail = f"With the load off, the supply still reads {loop.amps(supply):.3f} A."
        if loop.carries(load, 0.0):
            loop.record(supply, "current", "failed", f"{detail} Look for a leak.", ["`measure`"])
        else:
            loop.record(load, "output off", "failed", detail, ["`output`"])
        raise Abandoned
    loop.record(load, "output off", "held", "The supply sees the current stop.")
    meters.compare_ammeters(loop, supply, load, points)
    next_step()
    for stage in loop.stages:
        protections.prove_trips(loop, stage)
    next_step()
    drop_v = loop.levels.ceiling_v - points[0].mean_v(load.label)
    protections.prove_floor(loop, supply, load, drop_v)
    protections.prove_current_limit(loop, supply, load)
    shorted_v = protections.prove_off(loop, supply, load)
    meters.find_resolutions(loop)
    meters.find_current_zeros(loop, points)
    meters.compare_voltmeters(loop, points, shorted_v)
    measure_leads(loop, supply, load, points)


def _prove_source(loop: Loop, supply: Stage, next_step: Callable[[], None]) -> None:
    next_step()
    timing.time_voltage(loop, supply)
    next_step()
    commands.prove_sense(loop)
    for steps in (1, 0):  # a step of the setting shows the resolution
        loop.source(loop.levels.ceiling_v - steps * supply.step_v)
        point = take_point(loop, 0.0, 0.0 if steps else _LONE_POINT_S)
    meters.find_resolutions(loop)
    meters.find_current_zeros(loop, [point])
    meters.compare_voltmeters(loop, [point], [])
    next_step()
    protections.prove_trips(loop, supply)
    protections.start(loop)
    if supply.table.discharge:
        commands.try_discharge(loop, supply)
    loop.record(
        None, "current, leads", "not shown", "No current flows without a second instrument."
    )


def _prove_load(loop: Loop, load: Stage) -> None:
    commands.try_discharge(loop, load)
    meters.find_current_zeros(loop, [take_point(loop, 0.0, _LONE_POINT_S)])
    protections.prove_trips(loop, load)
    detail = "These need a supply. Any that hil drives will do, borrowed for three minutes."
    loop.record(None, "current, timing, leads", "not shown", detail)


def _blame(loop: Loop, error: InstrumentError) -> None:
    """Record an instrument's error as a failed proof, unless the instrument is simply gone."""
    instrument = loop.last_called
    place = instrument.table.place_of_query(instrument.last_query)
    if isinstance(error, LinkError):
        try:
            loop.call(instrument.reconnect)
        except InstrumentError:
            raise Trip(str(error)) from error
    elif isinstance(error, SettingRefused):
        place = error.place or place
    elif isinstance(error, ProtectionTripped):
        place = "`prepare` and `clear`"
    loop.record(instrument, "commands", "failed", str(error), [place])
