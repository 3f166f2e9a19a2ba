"""How a simulated bench is equipped, and the named ways that `--bench sim:NAME` offers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypedDict

from hil.errors import InputError
from hil.files.words import quote, suggest
from hil.sim.sensors import SENSORS

TRANSPORTS = ("socket", "serial", "vxi11")


class SimOptions(TypedDict, total=False):
    """What may be changed in a preset. `Setup` describes each."""

    supply: str | None
    load: str | None
    two_quadrant: str | None
    chamber: str | None
    meters: Mapping[str, str]
    sense: bool
    lead_ohm: float | None
    diode_v: float
    ambient_c: float
    reply_delay_s: float
    timeout_s: float | None
    transport: str


@dataclass(frozen=True)
class Setup:
    """An instrument is `FAMILY`, `FAMILY:MODEL`, `auto` for one that suits the cell, or None."""

    summary: str
    supply: str | None = "auto"
    load: str | None = "auto"
    two_quadrant: str | None = None
    """Takes the place of supply and load."""
    chamber: str | None = None
    meters: Mapping[str, str] = field(default_factory=lambda: {"thermistor": "auto"})
    """The instrument on each sensor. The sensor's name is the meter's label."""
    sense: bool = True
    """Sense leads go to the cell from every instrument that has terminals for them."""
    lead_ohm: float | None = None
    """Both leads of one instrument. By default 20 mΩ, and less for a cell of high current."""
    diode_v: float = 0.0
    """The drop of a blocking diode after the supply."""
    ambient_c: float = 25.0
    reply_delay_s: float = 0.0
    """Real time that every reply takes."""
    timeout_s: float | None = None
    """Only written into the bench file."""
    transport: str = ""
    """For every instrument that has it. By default each uses its usual one."""


PRESETS = {
    "default": Setup("A supply and a load that suit the cell, and a thermistor on a meter."),
    "basic": Setup("A supply and a load, and nothing else.", meters={}),
    "hall": Setup(
        "A shunt gives the reference current, and a noisy Hall sensor feeds the estimator.",
        meters={"shunt": "auto", "hall": "auto", "thermistor": "auto"},
    ),
    "chamber": Setup("The default bench with the cell in a thermal chamber.", chamber="auto"),
    "smu": Setup("A Keithley 2460 in place of supply and load.", two_quadrant="keithley-2450"),
    "psb": Setup("An EA PSB in place of supply and load.", two_quadrant="ea-psb"),
    "diode": Setup("The default bench with a blocking diode after the supply.", diode_v=0.3),
    "load-only": Setup("A load and nothing else.", supply=None, meters={}),
    "supply-only": Setup(
        "A supply, and a meter on the cell.", load=None, meters={"voltage": "auto"}
    ),
}


def choose_setup(preset: str, options: SimOptions) -> Setup:
    """A preset with some options changed."""
    name = preset.strip().lower().replace("_", "-") or "default"
    if name not in PRESETS:
        raise InputError(f"No simulated bench is called {quote(preset)}. {suggest(name, PRESETS)}")
    for key in options.keys() - SimOptions.__annotations__.keys():
        raise InputError(
            f"A simulated bench has no {key!r}. {suggest(key, SimOptions.__annotations__)}"
        )
    setup = replace(PRESETS[name], **options)
    if setup.two_quadrant:
        if options.get("supply") or options.get("load"):
            raise InputError("A two-quadrant instrument replaces supply and load. Leave them out.")
        setup = replace(setup, supply=None, load=None)
    elif not (setup.supply or setup.load):
        raise InputError("A bench needs a supply, a load or a two-quadrant instrument. Keep one.")
    for sensor in setup.meters.keys() - set(SENSORS):
        raise InputError(f"A meter cannot be wired to {quote(sensor)}. {suggest(sensor, SENSORS)}")
    if setup.transport not in ("", *TRANSPORTS):
        raise InputError(
            f"No transport {quote(setup.transport)}. {suggest(setup.transport, TRANSPORTS)}"
        )
    for key in ("lead_ohm", "diode_v", "reply_delay_s", "timeout_s"):
        if not 0 <= (value := getattr(setup, key) or 0) < math.inf:
            raise InputError(f"{key} is {value}. Give 0 or more.")
    return setup
