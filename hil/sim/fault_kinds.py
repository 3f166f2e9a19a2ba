"""The catalog of faults: what each does, and which instruments it can strike.

A fault without `strike` is a state. It stands in its instrument's `faults` while it lasts, and
the code that it concerns looks for it there by name.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hil.sim.families import ea, itech, keithley, keysight, korad, meters, rigol, rohde, siglent
from hil.sim.families.load import Load
from hil.sim.families.supply import Supply
from hil.sim.families.watlow import F4t
from hil.sim.instrument import Instrument
from hil.sim.plant import Plant
from hil.sim.power import PowerInstrument
from hil.sim.scpi import OVERLOAD

FASTEST_RUNAWAY_K_MIN = 100.0


@dataclass(frozen=True)
class FaultKind:
    """`value` and `duration_s` are defaults. A kind whose `value` is None takes none."""

    summary: str
    applies: Callable[[Instrument], bool] | None
    """None for a fault of the cell and its wiring."""
    value: float | None = None
    duration_s: float = math.inf
    least: float = 0.0
    strike: Callable[[Any, float, float], object] | None = None
    """Called with the instrument or the plant, the value and the duration."""
    heal: Callable[[Any], object] | None = None

    @property
    def description(self) -> str:
        """The summary with the defaults."""
        defaults = [f"value={self.value:g}"] if self.value is not None else []
        defaults += [f"for={self.duration_s:g}"] * (self.duration_s < math.inf)
        return f"{self.summary} ({' '.join(defaults)})" if defaults else self.summary


def _any(_: Instrument) -> bool:
    return True


def _a(*classes: type[Instrument]) -> Callable[[Instrument], bool]:
    return lambda instrument: isinstance(instrument, classes)


def _on_network(instrument: Instrument) -> bool:
    return instrument.transport != "serial"


def _speaks_scpi(instrument: Instrument) -> bool:
    return instrument.family != "korad-ka3005p"


def _has_error_queue(instrument: Instrument) -> bool:
    return bool(instrument.error_form) and _speaks_scpi(instrument)


def _has_sense_leads(instrument: Instrument) -> bool:
    if isinstance(instrument, meters.Meter):
        return instrument.sensor.kind in ("voltage", "shunt")
    return isinstance(instrument, PowerInstrument) and instrument.port.sense_wired


def _reads_temperature(instrument: Instrument) -> bool:
    return isinstance(instrument, meters.Meter) and instrument.sensor.source()[0] == "temperature"


def _has_channels(instrument: Instrument) -> bool:
    return isinstance(instrument, Supply) and len(instrument.channels) > 1


def _sets(**settings: Any) -> Callable[[PowerInstrument, float, float], object]:
    return lambda power, *_: power.wired.update(settings)


def _unplug(instrument: Instrument, _: float, duration_s: float) -> None:
    instrument.unplugged_until_s = instrument.plant.time_s + max(duration_s, 1e-9)


def _power_cycle(instrument: Instrument, value: float, duration_s: float) -> None:
    instrument.power_up()
    _unplug(instrument, value, duration_s)


def _go_local(instrument: Instrument, *_: float) -> None:
    if isinstance(instrument, ea.Ea):
        instrument.lock(False)
    instrument.remote = False


def _select_another(power: PowerInstrument, *_: float) -> None:
    power.selected = power.channel % len(power.channels)


def _scale_current(power: PowerInstrument, factor: float, _: float) -> None:
    for name in power.wired.keys() & {"amps", "sink_amps", "battery_a", "limit_a"}:
        power.wired[name] = min(power.wired[name] * factor, power.rating.amps)


def _raise_voltage(power: PowerInstrument, volts: float, _: float) -> None:
    for name in power.wired.keys() & {"volts", "limit_v"}:
        power.wired[name] += volts


def _leave_voltage(power: PowerInstrument, above_v: float, _: float) -> None:
    ratings = power.plant.cell.ratings
    amps = min(ratings.charge_current_max_a, power.rating.amps)
    power.wired.update(volts=ratings.voltage_max_v + above_v, amps=amps, watts=power.rating.watts)


def _switch_on(power: PowerInstrument, c_rate: float, _: float) -> None:
    """As a person would: with settings at which current flows."""
    ratings, wired = power.plant.cell.ratings, power.wired
    if not power.on:
        amps = min(c_rate * ratings.capacity_ah, power.rating.amps)
        volts = ratings.voltage_max_v if power.role == "supply" else ratings.voltage_min_v
        watts = amps * ratings.voltage_max_v
        wired.update(on=True, volts=volts, amps=amps, watts=watts)
        wired.update(dict.fromkeys(wired.keys() & {"sink_amps", "battery_a", "limit_a"}, amps))
        wired.update(dict.fromkeys(wired.keys() & {"sink_watts"}, watts))


def _leave_von(load: Load, *_: float) -> None:
    volts = 2 * load.plant.cell.ratings.voltage_max_v
    load.wired.update(von_v=volts, inhibit_v=volts)


def _leave_ocp(supply: Supply, *_: float) -> None:
    supply.wired["ocp_on"] = True
    if supply.wired["ocp_a"] is not None:
        supply.wired["ocp_a"] = 0.01


def _ignore_modes(load: Load, *_: float) -> None:
    load.wired["function"], load.faults["ignored-mode"] = "RESistance", 0.0


def _wiring(name: str, value: float | None = None) -> Callable[..., None]:
    def change(plant: Plant, given: float = 0.0, *_: float) -> None:
        setattr(plant, name, given if value is None else value)

    return change


def _heat(plant: Plant, kelvin_a_minute: float, duration_s: float) -> None:
    cell = plant.cell
    cell.heater_w = kelvin_a_minute / 60 * cell.heat_capacity_j_k
    if 0 < kelvin_a_minute < FASTEST_RUNAWAY_K_MIN and duration_s > 10:  # it feeds on its own heat
        plant.schedule(
            plant.time_s + 10, lambda: _heat(plant, 1.1 * kelvin_a_minute, duration_s - 10)
        )


def _bleed(supply: PowerInstrument, ohm: float = math.inf, *_: float) -> None:
    supply.port.bleeder_ohm = ohm
    supply.plant.rewired()


_power, _load = _a(PowerInstrument), _a(Load)
_sources = _a(Supply, ea.Ps, ea.Psb, keithley.Smu2450)
_K, _ANY_SIGN = FaultKind, -math.inf

FAULTS: dict[str, FaultKind] = {
    # The link
    "late-reply": _K("One reading comes VALUE seconds late.", _any, 6.0),
    "split-reply": _K("The end of one reading comes VALUE seconds after its start.", _any, 6.0),
    "lost-reply": _K("One reading never comes, as if a second client had taken it.", _any),
    "garbled-reply": _K("One reading has bytes in it that are not text.", _any),
    "slow-replies": _K("Every reply takes VALUE seconds longer.", _any, 0.05, 5.0),
    "crlf": _K("Replies end in CR LF.", _speaks_scpi),
    "merged-commands": _K(
        "Two commands in one packet reset the connection, and none is accepted for VALUE seconds.",
        _on_network,
        3.0,
    ),
    "needs-pause": _K("A command within VALUE seconds of a setting is lost.", _any, 0.003),
    "deaf-after-setting": _K(
        "After each setting it ignores everything for VALUE seconds, even off.", _power, 0.5
    ),
    "crash-when-busy": _K(
        "A command within VALUE seconds of a setting silences it for good.", _any, 0.05
    ),
    "dropped-connection": _K(
        "The connection is reset, and none is accepted while this lasts.",
        _any,
        duration_s=3.0,
        strike=_unplug,
    ),
    "one-connection": _K("It takes one connection at a time.", _on_network),
    "dead": _K(
        "It neither answers nor obeys. Connections stay open, and the output as it is.", _any
    ),
    "power-cycle": _K(
        "It restarts with its default settings, and is away while this lasts.",
        _any,
        duration_s=5.0,
        strike=_power_cycle,
    ),
    "error-spelling": _K(
        "The empty error queue has another spelling: VALUE from 0 to 4.", _has_error_queue, 0.0
    ),
    "old-error": _K(
        "An error from earlier use is in the queue.",
        _has_error_queue,
        strike=lambda instrument, *_: instrument.errors.append(-200),
    ),
    "local-mode": _K(
        "Someone presses Local, so settings are refused.",
        lambda instrument: instrument.needs_remote,
        strike=_go_local,
    ),
    "wrong-language": _K("It has been left in TSP, and ignores SCPI.", _a(keithley.Smu2450)),
    "decimal-comma": _K("Readings have a decimal comma.", _a(meters.Dm3058)),
    # Readings
    "overload": _K(
        "The voltage, or a meter's reading, is VALUE.", _speaks_scpi, OVERLOAD, least=_ANY_SIGN
    ),
    "current-overload": _K(
        "The current reading is VALUE.",
        lambda instrument: _power(instrument) and _speaks_scpi(instrument),
        OVERLOAD,
        least=_ANY_SIGN,
    ),
    "frozen-reading": _K("Readings stop changing.", _any),
    "spike": _K(
        "One voltage, or one reading of a meter, is off by VALUE.", _any, 1.0, least=_ANY_SIGN
    ),
    "voltage-jump": _K(
        "The voltage, or a meter's reading, is off by VALUE.", _any, -0.5, least=_ANY_SIGN
    ),
    "blind-while-off": _K("It reads 0 V while its output is off.", _power),
    "mute-while-off": _K("While off, a reading gets an error and no reply.", _a(keithley.Smu2450)),
    "open-sense": _K("Its sense leads are open.", _has_sense_leads),
    "lost-sensor": _K("The temperature sensor is an open circuit.", _reads_temperature),
    # Outputs
    "current-error": _K("The current is VALUE times its setting.", _power, 0.5),
    "stale-mode": _K(
        "The query of the program type answers LIST, whatever is set.",
        _a(rigol.Dl3000, siglent.Sdl1000x, itech.Bk8600),
    ),
    "ignored-mode": _K(
        "It is in constant resistance, and accepts mode commands without effect.",
        _load,
        strike=_ignore_modes,
    ),
    "von-latch": _K("Von is latched whatever is set, so it is no floor.", _load),
    "stuck-on": _K("It ignores the command to switch off.", _power),
    "switched-off": _K("Someone switches the output off.", _power, strike=_sets(on=False)),
    "switched-on": _K(
        "Someone switches the output on, at a C-rate of VALUE.", _power, 0.5, strike=_switch_on
    ),
    "changed-current": _K(
        "Someone multiplies the current setting by VALUE.", _power, 1.5, strike=_scale_current
    ),
    "changed-voltage": _K(
        "Someone raises the voltage setting by VALUE volts.",
        _sources,
        0.5,
        least=_ANY_SIGN,
        strike=_raise_voltage,
    ),
    "changed-channel": _K(
        "Someone selects another channel.", _has_channels, strike=_select_another
    ),
    "leftover-voltage": _K(
        "It has been left set VALUE volts above the cell's limit.",
        _sources,
        8.0,
        strike=_leave_voltage,
    ),
    "leftover-short": _K(
        "Short-circuit mode has been left on.",
        _a(siglent.Sdl1000x, itech.ItechLoad),
        strike=_sets(short=True),
    ),
    "leftover-list": _K(
        "A list program of 4 A has been left selected.",
        _a(rigol.Dl3000, siglent.Sdl1000x, itech.Bk8600),
        strike=_sets(program="LIST"),
    ),
    "leftover-timer": _K(
        "The input timer has been left on, at 10 s.", _a(itech.Bk8600), strike=_sets(timer_on=True)
    ),
    "leftover-von": _K("Von has been left above the cell's voltage.", _load, strike=_leave_von),
    "leftover-ocp": _K(
        "Over-current protection has been left on.",
        _a(rigol.Dp800, keysight.E36300, rohde.RohdeSupply, korad.Ka3005p),
        strike=_leave_ocp,
    ),
    "back-feed": _K(
        "The supply drains the cell through VALUE ohms while it is not charging.",
        lambda instrument: instrument.role == "supply",
        200.0,
        least=0.01,
        strike=_bleed,
        heal=_bleed,
    ),
    "chamber-failure": _K("The chamber drifts to room temperature.", _a(F4t)),
    # The cell
    "reversed-cell": _K(
        "The cell is in the wrong way round.",
        None,
        strike=_wiring("polarity", -1),
        heal=_wiring("polarity", 1),
    ),
    "missing-cell": _K(
        "The cell is not there, or comes loose, or its protection opens.",
        None,
        strike=_wiring("polarity", 0),
        heal=_wiring("polarity", 1),
    ),
    "bad-contact": _K(
        "VALUE ohms appear between the cell and all the leads.",
        None,
        0.3,
        strike=_wiring("contact_ohm"),
        heal=_wiring("contact_ohm", 0),
    ),
    "thermal-runaway": _K(
        "The cell heats itself by VALUE kelvin a minute, and ever faster.",
        None,
        5.0,
        strike=_heat,
        heal=lambda plant: _heat(plant, 0, 0),
    ),
}
