"""Connect the instruments of a bench file in their roles, or switch one off afresh."""

import contextlib
from collections.abc import Callable

from hil.bench.benchfile import POWER_LABELS, Bench, BenchLike, StageEntry, load_bench
from hil.bench.safety.limits import peak_currents_a
from hil.cell import Cell
from hil.clock import Clock, RealClock
from hil.drivers.connect import identify, prove_baud
from hil.drivers.instrument import Identified, Instrument, noun
from hil.drivers.meter import Chamber, Multimeter
from hil.drivers.resting import RestingStage
from hil.drivers.stage import Stage
from hil.drivers.switch import Switch, switch_off_blind
from hil.drivers.tables.catalog import as_table
from hil.drivers.thermometer import Thermometer
from hil.drivers.transport.link import Link, LinkError
from hil.drivers.transport.trace import Trace
from hil.errors import InputError, InstrumentError

_HEADROOM = 1.05


def open_instruments(
    bench: Bench, cell: Cell, clock: Clock, trace: Trace | None
) -> dict[str, Instrument]:
    """Open every instrument, by label. On failure, close them all and raise `InputError`."""
    instruments: dict[str, Instrument] = {}
    problems = []

    def c_rate() -> float:
        stages = (each for each in instruments.values() if isinstance(each, Stage))
        return sum(stage.flowing_a for stage in stages) / cell.capacity_ah

    with contextlib.ExitStack() as on_failure:
        for label, entry in bench.instruments.items():
            link = Link(label, entry, clock, visa=bench.visa, trace=trace)
            on_failure.callback(link.close)
            try:
                found = identify(link, entry.driver)
                prove_baud(link, found.table)
                _check_role(bench, found)
                if found.table.stream:
                    instruments[label] = _thermometer(bench, found, c_rate)
                else:
                    instruments[label] = _in_role(bench, cell, found)
            except (InputError, InstrumentError) as error:
                problems.append(str(error))
        if problems:
            raise InputError("\n".join(dict.fromkeys(problems)))
        on_failure.pop_all()
    return instruments


def force_off(bench: BenchLike, label: str, clock: Clock | None = None) -> str:
    """Make one attempt, on a fresh connection, to switch an instrument off. Gives its identity.

    Raises `InstrumentError` unless it reads back as off. Whatever supply or load answers at the
    address is switched off, even if the bench file has it in the wrong role.
    """
    bench = load_bench(bench)
    entry = bench.stages[label]
    # Not exclusive: a suspended controller may still hold the serial port.
    link = Link(label, entry, clock or RealClock(), visa=bench.visa, exclusive=False)
    try:
        found = _identify_or_switch_off(link, entry)
        if found.table.role not in POWER_LABELS:
            _check_role(bench, found)
        switch = Switch(found, entry.channel)
        switch.switch_off()
        switch.release()
        return link.identity
    except InputError as error:
        raise InstrumentError(str(error)) from error
    finally:
        link.close()


def _identify_or_switch_off(link: Link, entry: StageEntry) -> Identified:
    try:
        return identify(link, entry.driver)
    except LinkError as error:
        if entry.driver:
            switch_off_blind(link, as_table(entry.driver), entry.channel, error)
        raise


def _check_role(bench: Bench, found: Identified) -> None:
    label, role = found.link.label, found.table.role
    wanted = "meter" if label in bench.meters else label
    if role == wanted:
        return
    if role == "two_quadrant" and label in POWER_LABELS:
        remedy = "Put it under `two_quadrant:` in the bench file, in place of supply and load."
    elif role in bench.instruments:
        remedy = f"The addresses of {label} and {role} look swapped. Correct the bench file."
    else:
        remedy = f"Correct the address, or list it under `{role.replace('meter', 'meters')}:`."
    raise InputError(
        f"{label} at {found.link.endpoint.resource} is a {noun(role)} "
        f"({found.model}), not a {noun(wanted)}. {remedy}"
    )


def _thermometer(bench: Bench, found: Identified, c_rate: Callable[[], float]) -> Thermometer:
    label = found.link.label
    for quantity, source in bench.sources.items():
        if source.source == label and source.function != "temperature":
            raise InputError(
                f"{label} prints temperatures, so it cannot serve `{quantity}` as the bench file "
                f"has it. Write `temperature: {label}`, with no `sensor`."
            )
    return Thermometer(found, c_rate)


def _in_role(bench: Bench, cell: Cell, found: Identified) -> Instrument:
    label = found.link.label
    sources = {name: source for name, source in bench.sources.items() if source.source == label}
    if stage := bench.stages.get(label):
        wiring = (stage.channel, stage.sense, stage.lead_resistance_ohm)
        if sources and (found.table.rest or label == "supply"):
            return RestingStage(found, *wiring, ceiling_v=cell.voltage_max_v)
        return Stage(found, *wiring)
    if label == "chamber" and (chamber := bench.chamber):
        return Chamber(
            found, chamber.temperature_min_c, chamber.temperature_max_c, chamber.power_output
        )
    peak_a = max(peak_currents_a(cell))
    largest_v = max(
        source.largest_v(_HEADROOM * (peak_a if name.endswith("current") else cell.voltage_max_v))
        for name, source in sources.items()
    )
    return Multimeter(found, next(iter(sources.values())).function, largest_v)
