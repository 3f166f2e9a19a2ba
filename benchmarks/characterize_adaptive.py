"""Record an adaptive rival to the fixed test: fit, then go to where the fit is least sure."""

from pathlib import Path

import numpy as np
from characterize_cases import Case, hours

from hil.model.cellmodel import CellModel
from hil.model.parts import grid
from hil.session.reader import Session
from hil.workflows.characterization.characterize import characterize
from hil.workflows.run import run

LEVELS = np.arange(0.15, 0.91, 0.05)
APART_SOC, SWING_SOC = 0.2, 0.08
PULSES = [
    {"do": "Discharge at up to 2C for 10 s", "taper": True},
    "Rest for 20 s",
    {"do": "Charge at up to 1C for 10 s", "taper": True},
    "Rest for 20 s",
]


def least_sure(model: CellModel) -> list[float]:
    """Give the two SOCs, well apart, at which the voltage under a 1C load is least certain."""
    ocv, circuit, noise = model.open_circuit, model.circuit, model.noise
    variance = np.interp(LEVELS, noise.soc, noise.residual_by_soc_v) ** 2
    tables = [(ocv.soc, ocv.sigma_v, 1.0)]
    tables += [(circuit.soc, each.sigma_ohm, model.capacity_ah) for each in model.elements]
    for knots, sigma, factor in tables:
        row = grid(sigma, knots, model.temperature_c)[0]
        variance += (factor * np.interp(LEVELS, knots, row)) ** 2
    first = LEVELS[variance.argmax()]
    second = LEVELS[(variance * (abs(LEVELS - first) >= APART_SOC)).argmax()]
    return sorted((first, second), reverse=True)


def visits(levels: list[float], soc: float, time_s: float) -> list:
    """Go to each level, cross it both ways with pulses, and rest for the time that is left."""
    moves, travel_s = [], 0.0
    for level in levels:
        top = level + SWING_SOC / 2
        way = "Charge" if top > soc else "Discharge"
        moves.append(f"{way} at up to 1C until {100 * abs(top - soc) + 0.1:.1f}% moved")
        travel_s, soc = travel_s + 3600 * (abs(top - soc) + 4 * SWING_SOC) + 120, top
    rest = f"Rest for {max(time_s - travel_s, 240) / (2 * len(levels)):.0f} s"
    pulses = {"steps": PULSES, "period_s": 0.5}
    steps = ["Rest for 1 min"]
    for move in moves:
        steps.append({"do": move, "taper": True})
        for way in ("Discharge", "Charge"):
            cross = f"{way} at up to C/2 until {100 * SWING_SOC:g}% moved"
            steps += [{"do": cross, "taper": True}, rest, pulses]
    return steps


def record_adaptive(case: Case, budget_h: float, last_h: float, cache: Path) -> list[Path]:
    folder = cache / case.name / f"fixed-{budget_h - last_h:g}h"
    paths = [folder / f"{name}.h5" for name in ("charge", "cycle", "adaptive")]
    if not paths[-1].exists():
        with case.bench() as sim:
            settings = {"budget": f"{budget_h - last_h:g} h"}
            model = characterize(case.cell, sim, folder, settings=settings).model
            soc = 1 + Session(paths[1]).column("charge_ah", -1)[0] / model.capacity_ah
            left_s = 3600 * (0.88 * budget_h - hours(paths[:2]))  # tapers add to this
            profile = {"period_s": 5, "steps": visits(least_sure(model), soc, left_s)}
            run(profile, case.cell, sim, paths[-1], start_soc=soc)
    return paths
