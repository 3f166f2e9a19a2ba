"""Put the instruments of a setup on the bench, and describe them as a bench file does."""

import sys
from typing import Any

from hil.cell import Cell
from hil.sim.circuit import Port
from hil.sim.families import catalog
from hil.sim.families.ea import Ea
from hil.sim.families.meters import Meter
from hil.sim.instruments.instrument import Instrument
from hil.sim.instruments.power import PowerInstrument, Rating
from hil.sim.plant import Plant
from hil.sim.presets import Setup
from hil.sim.sensors import Sensor

LEAD_OHM, LEAD_DROP_V = 0.02, 0.2
"""Leads are thick enough to lose no more than this at the cell's highest current."""
COARSE_A = 90.0
"""Instruments for more current than this show it in steps of 0.1 A, so a shunt is added."""


def equip(setup: Setup, plant: Plant, seed: int) -> dict[str, Instrument]:
    """Make and wire the instruments, with their outputs off. Gives them by label."""
    cell = plant.cell.ratings
    largest_a = _demand(cell, "two_quadrant").amps
    usual_ohm = min(LEAD_OHM, float(f"{LEAD_DROP_V / largest_a:.1g}"))
    found: list[Instrument] = []
    for role in catalog.POWER:
        if choice := getattr(setup, role):
            demand, diode_v = _demand(cell, role), setup.diode_v * (role == "supply")
            family, model = catalog.power_model(role, choice, demand)
            flaws = setup.flaws_of(role)
            lead_ohm = usual_ohm if flaws.lead_ohm is None else flaws.lead_ohm
            port = Port(lead_ohm, setup.sense and not diode_v, diode_v)
            power = family(role, model, plant, seed, demand, port)
            power.flaws = flaws
            age_s = (flaws.refresh_s or power.refresh_s) + flaws.lag_s
            plant.memory_s = max(plant.memory_s, 2 * age_s)
            found.append(power)
    meters = dict(setup.meters)
    if meters and isinstance(found[-1], Ea):
        meters.setdefault("voltage", "auto")  # an EA shows the voltage in steps of 10 mV
    if meters and setup.load == "auto" and largest_a >= COARSE_A:
        meters.setdefault("shunt", "auto")
    for kind, choice in meters.items():
        if kind == "thermocouple" and choice == "auto":
            choice = "keithley-dmm6500"
        families = catalog.THERMOMETERS if kind == "thermometer" else catalog.METERS
        meter, model = catalog.plain_model(families, choice, "meter")
        found.append(meter(kind, model, plant, seed, Sensor(kind, largest_a, plant.room_c)))
    if setup.chamber:
        chamber, model = catalog.plain_model(catalog.CHAMBERS, setup.chamber, "chamber")
        found.append(chamber("chamber", model, plant, seed))
    for instrument in found:
        offered = instrument.transports
        instrument.transport = setup.transport if setup.transport in offered else offered[0]
        if sys.platform == "win32" and instrument.transport == "serial":
            instrument.transport = "socket"
        instrument.power_up()
    return {instrument.label: instrument for instrument in found}


def describe(setup: Setup, instruments: dict[str, Instrument]) -> dict[str, Any]:
    """Give the bench file of instruments that have been given their addresses."""
    bench: dict[str, Any] = {}
    for label, instrument in instruments.items():
        entry: dict[str, Any] = {"resource": instrument.resource}
        if instrument.transport not in instrument.transports or instrument.speaks_unasked:
            entry["driver"] = instrument.family
        if setup.timeout_s is not None:
            entry["timeout_s"] = setup.timeout_s
        if isinstance(instrument, Meter):
            bench.setdefault("meters", {})[label] = entry
            quantity, source = instrument.sensor.source()
            bench.setdefault(quantity, source)
            continue
        bench[label] = entry
        if isinstance(instrument, PowerInstrument):
            port = instrument.port
            entry.update(channel=instrument.channel, sense=port.sense_wired)
            if setup.state_leads and not port.sense_wired:
                entry["lead_resistance_ohm"] = round(port.lead_ohm + setup.shared_ohm, 9)
            if port.diode_v:
                entry["diode"] = True
    if any("lead_resistance_ohm" in bench.get(role, ()) for role in catalog.POWER):
        bench["shared_resistance_ohm"] = setup.shared_ohm
    return bench


def _demand(cell: Cell, role: str) -> Rating:
    charge_a = max(cell.charge_current_max_a, cell.pulse_charge_current_max_a or 0)
    discharge_a = max(cell.discharge_current_max_a, cell.pulse_discharge_current_max_a or 0)
    amps = {"supply": charge_a, "load": discharge_a}.get(role, max(charge_a, discharge_a))
    return Rating(cell.voltage_max_v, amps, cell.voltage_max_v * amps)
