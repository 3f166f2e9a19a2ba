"""Define the options of a simulated bench, and the presets that `--bench sim:NAME` offers."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from hil.errors import InputError
from hil.files.words import number, quote, suggest
from hil.sim.flaws import Flaws, FlawsLike, merge_flaws
from hil.sim.sensors import SENSORS

TRANSPORTS = ("socket", "serial", "vxi11")
ROLES = ("supply", "load", "two_quadrant")
_SWITCHES = {"yes": True, "true": True, "on": True, "no": False, "false": False, "off": False}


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
    shared_ohm: float
    state_leads: bool
    flaws: Mapping[str, FlawsLike]
    has_cell: bool
    pybamm: bool
    board_min_v: float | None
    board_max_v: float | None
    sense_past_board: bool
    cutout_c: float | None
    capacity_factor: float
    resistance_factor: float
    fade_per_cycle: float
    resistance_growth_per_cycle: float
    bms: str | None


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
    shared_ohm: float = 0.0
    """The path that supply and load share: fuse, cut-out and holder. Sense leads go past it."""
    state_leads: bool = True
    """The bench file states the resistances that sense leads do not take out."""
    flaws: Mapping[str, FlawsLike] = field(default_factory=dict)
    """Of the `supply`, the `load` or the `two_quadrant`, laid over those of the preset."""
    has_cell: bool = True
    """Without one, the supply's leads are joined to the load's and to nothing else."""
    board_min_v: float | None = None
    board_max_v: float | None = None
    """A protection board blocks discharge below the one, and charge above the other."""
    sense_past_board: bool = False
    """Sense leads go to the bare cell, and not to the board's terminals."""
    cutout_c: float | None = None
    """A thermal cut-out in the shared path opens when the cell is this hot."""
    pybamm: bool = False
    """The cell follows PyBaMM's electrochemical model, in place of our own equations."""
    capacity_factor: float = 1.0
    resistance_factor: float = 1.0
    """A worn cell: its capacity and its resistances, as multiples of a new one's."""
    fade_per_cycle: float = 0.0
    resistance_growth_per_cycle: float = 0.0
    """Ageing: the shares of each that are lost and gained in one equivalent full cycle."""
    bms: str | None = None
    """A battery management board and its flaws, such as `jbd gain=1.03 capacity=1.2`."""

    def flaws_of(self, role: str) -> Flaws:
        """Give the flaws of one power instrument."""
        return merge_flaws(role, self.flaws.get(role, {}))


_ROUGH_READINGS = {"refresh_s": 0.4, "lag_s": 0.2, "step_v": 1e-3, "step_a": 1e-3}
_ROUGH_READINGS |= {"noise_v": 7e-4, "noise_a": 1e-3}
_ROUGH = Setup(
    "100 mΩ of leads that the bench file does not state, and slow readings with offsets.",
    meters={},
    sense=False,
    shared_ohm=0.06,
    state_leads=False,
    flaws={
        "supply": _ROUGH_READINGS | {"lead_ohm": 0.02, "offset_a": 0.008},
        "load": _ROUGH_READINGS | {"lead_ohm": 0.04, "offset_a": 0.005, "offset_v": -0.01},
    },
)
PRESETS = {
    "default": Setup("A supply and a load that suit the cell, and a thermistor on a meter."),
    "basic": Setup("A supply and a load, and nothing else.", meters={}),
    "hall": Setup(
        "A shunt gives the reference current, and a noisy Hall sensor feeds the estimator.",
        meters={"shunt": "auto", "hall": "auto", "thermistor": "auto"},
    ),
    "chamber": Setup("The default bench with the cell in a thermal chamber.", chamber="auto"),
    "thermometer": Setup(
        "A supply, a load, and a DS18B20 on a serial port.", meters={"thermometer": "auto"}
    ),
    "smu": Setup("A Keithley 2460 in place of supply and load.", two_quadrant="keithley-2450"),
    "psb": Setup("An EA PSB in place of supply and load.", two_quadrant="ea-psb"),
    "diode": Setup("The default bench with a blocking diode after the supply.", diode_v=0.3),
    "load-only": Setup("A load and nothing else.", supply=None, meters={}),
    "supply-only": Setup(
        "A supply, and a meter on the cell.", load=None, meters={"voltage": "auto"}
    ),
    "rough": _ROUGH,
    "rough-sense": replace(
        _ROUGH,
        summary="The rough bench, with sense leads from supply and load.",
        supply="rigol-dp800:DP811A",
        sense=True,
    ),
    "no-cell": Setup("The supply's leads are joined to the load's.", meters={}, has_cell=False),
    "bms": Setup(
        "The default bench with a JBD board that reads 3 % high and underrates the cell by 15 %.",
        bms="jbd gain=1.03 capacity=0.85",
    ),
    "pybamm": Setup("The default bench, with an electrochemical cell from PyBaMM.", pybamm=True),
    "ageing": Setup(
        "The default bench. Each cycle costs the cell 0.2 % of its capacity.",
        fade_per_cycle=0.002,
        resistance_growth_per_cycle=0.005,
    ),
}


def choose_setup(preset: str, options: SimOptions) -> Setup:
    """Give a preset with some options changed."""
    name = preset.strip().lower().replace("_", "-") or "default"
    if name not in PRESETS:
        raise InputError(f"No simulated bench is called {quote(preset)}. {suggest(name, PRESETS)}")
    for key in options.keys() - SimOptions.__annotations__.keys():
        raise InputError(
            f"A simulated bench has no {key!r}. {suggest(key, SimOptions.__annotations__)}"
        )
    usual = PRESETS[name]
    setup = replace(usual, **options)
    for role in setup.flaws.keys() - set(ROLES):
        raise InputError(f"{quote(role)} can have no flaws. {suggest(role, ROLES)}")
    leads = {} if setup.lead_ohm is None else {"lead_ohm": setup.lead_ohm}
    flaws = {
        role: merge_flaws(
            role, usual.flaws.get(role, {}), leads, options.get("flaws", {}).get(role, {})
        )
        for role in ROLES
    }
    setup = replace(setup, flaws=flaws)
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
    for key in ("shared_ohm", "diode_v", "reply_delay_s", "timeout_s"):
        if not 0 <= (value := getattr(setup, key) or 0) < math.inf:
            raise InputError(f"{key} is {value}. Give 0 or more.")
    return setup


def parse_options(texts: Iterable[str]) -> SimOptions:
    """Read `KEY=VALUE` texts. A key is a number or a switch of `SimOptions`, or `ROLE.FLAW`."""
    kinds = SimOptions.__annotations__
    keys = [key for key, kind in kinds.items() if kind in (bool, float, float | None)]
    options: dict[str, Any] = {}
    for text in texts:
        key, _, given = (part.strip() for part in text.lower().partition("="))
        role, _, flaw = key.replace("-", "_").rpartition(".")
        if not (role or flaw in keys):
            raise InputError(f"--set {quote(text)}: there is no such option. {suggest(flaw, keys)}")
        try:
            value = _SWITCHES[given] if given in _SWITCHES else number(given)
        except ValueError as error:
            raise InputError(f"--set {quote(text)}: {error}. Write it as lead_ohm=0.05.") from None
        target = options.setdefault("flaws", {}).setdefault(role, {}) if role else options
        target[flaw] = value
    return options  # type: ignore[return-value]
