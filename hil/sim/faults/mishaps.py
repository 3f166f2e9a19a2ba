"""Carry out the faults that are events. Each takes its target, a value and a duration."""

import math
from collections.abc import Callable
from typing import Any

from hil.sim.families import ea
from hil.sim.families.load import Load
from hil.sim.families.supply import Supply
from hil.sim.instruments.instrument import Instrument
from hil.sim.instruments.power import PowerInstrument
from hil.sim.plant import Plant

FASTEST_RUNAWAY_K_MIN = 100.0


def sets(**settings: Any) -> Callable[[PowerInstrument, float, float], object]:
    return lambda power, *_: power.wired.update(settings)


def unplug(instrument: Instrument, _: float, duration_s: float) -> None:
    instrument.unplugged_until_s = instrument.plant.time_s + max(duration_s, 1e-9)


def power_cycle(instrument: Instrument, value: float, duration_s: float) -> None:
    instrument.power_up()
    unplug(instrument, value, duration_s)


def go_local(instrument: Instrument, *_: float) -> None:
    if isinstance(instrument, ea.Ea):
        instrument.lock(False)
    instrument.remote = False


def select_another(power: PowerInstrument, *_: float) -> None:
    power.selected = power.channel % len(power.channels)


def scale_current(power: PowerInstrument, factor: float, _: float) -> None:
    for name in power.wired.keys() & {"amps", "sink_amps", "battery_a", "limit_a"}:
        power.wired[name] = min(power.wired[name] * factor, power.rating.amps)


def raise_voltage(power: PowerInstrument, volts: float, _: float) -> None:
    for name in power.wired.keys() & {"volts", "limit_v"}:
        power.wired[name] += volts


def leave_voltage(power: PowerInstrument, above_v: float, _: float) -> None:
    ratings = power.plant.cell.ratings
    amps = min(ratings.charge_current_max_a, power.rating.amps)
    power.wired.update(volts=ratings.voltage_max_v + above_v, amps=amps, watts=power.rating.watts)


def switch_on(power: PowerInstrument, c_rate: float, _: float) -> None:
    """Switch the output on, with settings at which current flows."""
    ratings, wired = power.plant.cell.ratings, power.wired
    if not power.on:
        amps = min(c_rate * ratings.capacity_ah, power.rating.amps)
        volts = ratings.voltage_max_v if power.role == "supply" else ratings.voltage_min_v
        watts = amps * ratings.voltage_max_v
        wired.update(on=True, volts=volts, amps=amps, watts=watts)
        wired.update(dict.fromkeys(wired.keys() & {"sink_amps", "battery_a", "limit_a"}, amps))
        wired.update(dict.fromkeys(wired.keys() & {"sink_watts"}, watts))


def leave_von(load: Load, *_: float) -> None:
    volts = 2 * load.plant.cell.ratings.voltage_max_v
    load.wired.update(von_v=volts, battery_von_v=volts, inhibit_v=volts)


def leave_ocp(supply: Supply, *_: float) -> None:
    supply.wired["ocp_on"] = True
    if supply.wired["ocp_a"] is not None:
        supply.wired["ocp_a"] = 0.01


def ignore_modes(load: Load, *_: float) -> None:
    load.wired["function"], load.faults["ignored-mode"] = "RESistance", 0.0


def wiring(name: str, value: float | None = None) -> Callable[..., None]:
    def change(plant: Plant, given: float = 0.0, *_: float) -> None:
        setattr(plant.circuit, name, given if value is None else value)

    return change


def heat(plant: Plant, kelvin_a_minute: float, duration_s: float) -> None:
    physics = plant.cell.physics
    physics.heater_w = kelvin_a_minute / 60 * physics.heat_capacity_j_k
    if 0 < kelvin_a_minute < FASTEST_RUNAWAY_K_MIN and duration_s > 10:  # it feeds on its own heat
        plant.schedule(
            plant.time_s + 10, lambda: heat(plant, 1.1 * kelvin_a_minute, duration_s - 10)
        )


def bleed(supply: PowerInstrument, ohm: float = math.inf, *_: float) -> None:
    supply.port.bleeder_ohm = ohm
    supply.plant.rewired()
