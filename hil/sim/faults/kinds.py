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
from hil.sim.faults import mishaps
from hil.sim.instruments.instrument import Instrument
from hil.sim.instruments.power import PowerInstrument
from hil.sim.instruments.scpi import OVERLOAD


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


_power, _load = _a(PowerInstrument), _a(Load)
_sources = _a(Supply, ea.Ps, ea.Psb, keithley.SourceMeter)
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
        strike=mishaps.unplug,
    ),
    "one-connection": _K("It takes one connection at a time.", _on_network),
    "dead": _K(
        "It neither answers nor obeys. Connections stay open, and the output as it is.", _any
    ),
    "power-cycle": _K(
        "It restarts with its default settings, and is away while this lasts.",
        _any,
        duration_s=5.0,
        strike=mishaps.power_cycle,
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
        strike=mishaps.go_local,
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
        strike=mishaps.ignore_modes,
    ),
    "von-latch": _K("Von is latched whatever is set, so it is no floor.", _load),
    "ignored-floor": _K(
        "It reads its floor back, and does not act on it.", _a(Load, ea.El, ea.Psb)
    ),
    "ignored-protection": _K(
        "It reads its trip levels, timer and watchdog back, and none of them acts.", _power
    ),
    "stuck-on": _K("It ignores the command to switch off.", _power),
    "switched-off": _K("Someone switches the output off.", _power, strike=mishaps.sets(on=False)),
    "switched-on": _K(
        "Someone switches the output on, at a C-rate of VALUE.",
        _power,
        0.5,
        strike=mishaps.switch_on,
    ),
    "changed-current": _K(
        "Someone multiplies the current setting by VALUE.",
        _power,
        1.5,
        strike=mishaps.scale_current,
    ),
    "changed-voltage": _K(
        "Someone raises the voltage setting by VALUE volts.",
        _sources,
        0.5,
        least=_ANY_SIGN,
        strike=mishaps.raise_voltage,
    ),
    "changed-channel": _K(
        "Someone selects another channel.", _has_channels, strike=mishaps.select_another
    ),
    "leftover-voltage": _K(
        "It has been left set VALUE volts above the cell's limit.",
        _sources,
        8.0,
        strike=mishaps.leave_voltage,
    ),
    "leftover-short": _K(
        "Short-circuit mode has been left on.",
        _a(siglent.Sdl1000x, itech.ItechLoad),
        strike=mishaps.sets(short=True),
    ),
    "leftover-list": _K(
        "A list program of 4 A has been left selected.",
        _a(rigol.Dl3000, siglent.Sdl1000x, itech.Bk8600),
        strike=mishaps.sets(program="LIST"),
    ),
    "leftover-transient": _K(
        "A transient program of 4 A has been left armed.",
        _a(rigol.Dl3000, itech.ItechLoad),
        strike=mishaps.sets(transient=True),
    ),
    "leftover-timer": _K(
        "The input timer has been left on, at 10 s.",
        _a(itech.Bk8600),
        strike=mishaps.sets(timer_on=True),
    ),
    "leftover-table": _K(
        "Its timer has been left on, with a table of 12 V and 2.5 A.",
        _a(rigol.RigolSupply),
        strike=mishaps.sets(timer_on=True),
    ),
    "leftover-von": _K(
        "Von has been left above the cell's voltage.", _load, strike=mishaps.leave_von
    ),
    "leftover-ocp": _K(
        "Over-current protection has been left on.",
        _a(rigol.RigolSupply, keysight.E36300, rohde.RohdeSupply, korad.Ka3005p),
        strike=mishaps.leave_ocp,
    ),
    "back-feed": _K(
        "The supply drains the cell through VALUE ohms while it is not charging.",
        lambda instrument: instrument.role == "supply",
        200.0,
        least=0.01,
        strike=mishaps.bleed,
        heal=mishaps.bleed,
    ),
    "chamber-failure": _K("The chamber drifts to room temperature.", _a(F4t)),
    # The cell
    "reversed-cell": _K(
        "The cell is in the wrong way round.",
        None,
        strike=mishaps.wiring("polarity", -1),
        heal=mishaps.wiring("polarity", 1),
    ),
    "missing-cell": _K(
        "The cell is not there, or comes loose. The instruments' leads stay joined.",
        None,
        strike=mishaps.wiring("polarity", 0),
        heal=mishaps.wiring("polarity", 1),
    ),
    "open-path": _K(
        "A fuse or a thermal cut-out opens. Sense leads still reach the cell.",
        None,
        strike=mishaps.wiring("path_open", True),
        heal=mishaps.wiring("path_open", False),
    ),
    "blocked-charge": _K(
        "A protection board opens its charge switch.",
        None,
        strike=mishaps.wiring("charge_blocked", True),
        heal=mishaps.wiring("charge_blocked", False),
    ),
    "blocked-discharge": _K(
        "A protection board opens its discharge switch.",
        None,
        strike=mishaps.wiring("discharge_blocked", True),
        heal=mishaps.wiring("discharge_blocked", False),
    ),
    "bad-contact": _K(
        "VALUE ohms appear between the cell and all the leads.",
        None,
        0.3,
        strike=mishaps.wiring("contact_ohm"),
        heal=mishaps.wiring("contact_ohm", 0),
    ),
    "thermal-runaway": _K(
        "The cell heats itself by VALUE kelvin a minute, and ever faster.",
        None,
        5.0,
        strike=mishaps.heat,
        heal=lambda plant: mishaps.heat(plant, 0, 0),
    ),
}
