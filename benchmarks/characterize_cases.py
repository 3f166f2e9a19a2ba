"""Record the reference tests and the held-out loads of five simulated cells, and score a model."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.cell import Cell, load_cell
from hil.evaluate.replay import replay
from hil.identify.fit import identify_model
from hil.model.cellmodel import CellModel
from hil.session.reader import Session
from hil.session.recording import Recording
from hil.sim.bench import SimBench
from hil.workflows.characterization.fitting import fitted_parts
from hil.workflows.run import run

STANDARD = ("capacity", "ocv", "hppc", "random")
END = "< 12% SOC or min voltage"


def _random(charge: str, discharge: str, shortest: str, longest: str, **more: Any) -> dict:
    currents = {"charge": f"up to {charge}", "discharge": f"up to {discharge}"}
    return {"random": currents | {"shortest": shortest, "longest": longest}, "taper": True} | more


LOADS = {
    "hard": [_random("1C", "2C", "2 s", "30 s", until=END)],
    "trips": [
        {
            "repeat": 12,
            "until": END,
            "steps": [_random("C/2", "1C", "5 s", "90 s", **{"for": "25 min"}), "Rest for 20 min"],
        }
    ],
    "steady": ["Discharge at 0.4C until min voltage", "Rest for 30 min"],
    "cycled": [
        {
            "repeat": 6,
            "until": END,
            "steps": [
                "Discharge at 0.75C until 40% moved",
                "Rest for 5 min",
                {"do": "Charge at C/2 until 20% moved", "taper": True},
                "Rest for 15 min",
            ],
        }
    ],
}
"""None of these is fitted. Each starts from a full, rested cell."""


def _cell(name: str, chemistry: str, capacity_ah: float, low_v: float, high_v: float) -> Cell:
    return load_cell(
        {
            "name": name,
            "chemistry": chemistry,
            "capacity_ah": capacity_ah,
            "voltage_min_v": low_v,
            "voltage_max_v": high_v,
            "charge_current_max_a": capacity_ah,
            "discharge_current_max_a": 2 * capacity_ah,
            "cutoff_current_a": capacity_ah / 50,
        }
    )


@dataclass(frozen=True)
class Case:
    """A cell on a bench. `options` are those of `SimBench`."""

    name: str
    cell: Cell
    options: dict[str, Any] = field(default_factory=dict)

    def bench(self, start_soc: float = 0.5) -> SimBench:
        """Make the bench. It is read sparsely between samples, or 75 hours would take minutes."""
        return SimBench(self.cell, start_soc=start_soc, real_cadence=False, **self.options)

    def standard(self, cache: Path) -> list[Path]:
        """Run the four standard tests, one after the other on one half-full cell."""
        paths = [cache / self.name / f"{test}.h5" for test in STANDARD]
        if not all(path.exists() for path in paths):
            with self.bench() as sim:
                for test, path in zip(STANDARD, paths, strict=True):
                    path.unlink(missing_ok=True)
                    run(test, self.cell, sim, path, settings={"min_period": "0.5 s"})
        return paths

    def loads(self, cache: Path) -> list[Path]:
        paths = [cache / self.name / f"load-{name}.h5" for name in LOADS]
        for steps, path in zip(LOADS.values(), paths, strict=True):
            if not path.exists():
                with self.bench(1.0) as sim:
                    profile = {"period_s": 2, "steps": ["Rest for 10 s", *steps]}
                    run(profile, self.cell, sim, path, seed=7)
        return paths

    def fit(self, paths: list[Path]) -> CellModel:
        """Fit as a user would, who does not know the SOC at which a session starts."""
        recordings = [unstated(path) for path in paths]
        if paths[0].stem == "charge":
            recordings = fitted_parts(recordings, self.cell)
        return identify_model(recordings, self.cell)

    def score(self, model: CellModel, cache: Path) -> dict[str, list[float]]:
        """Give the errors on each held-out load: open loop, and of `joint` from mid-run."""
        found: dict[str, list[float]] = {"mv": [], "whole_mv": [], "soc_pct": []}
        for path in self.loads(cache):
            recording = Session(path).read()
            true_soc = recording.extra["true_soc"]
            capacity_ah = float(np.polyfit(true_soc, recording.charge_ah, 1)[0])
            whole = replay(recording, model, estimators=["coulomb"], guess=1.0, trace_rows=0)
            middle = replay(
                recording, model, guess=0.5, from_soc=0.7, capacity_ah=capacity_ah, trace_rows=0
            )
            found["mv"].append(whole.voltage_rms_above_10_mv)
            found["whole_mv"].append(whole.voltage_rms_mv)
            found["soc_pct"].append(middle.scores["joint"].soc_rms_pct)
        return found


def unstated(path: Path) -> Recording:
    recording = Session(path).read()
    # These two start at an SOC that the test itself has established.
    return recording if path.stem in ("cycle", "adaptive") else replace(recording, start_soc=None)


def hours(paths: list[Path]) -> float:
    return sum(float(Session(path).column("time_s", -1)[0]) for path in paths) / 3600


CASES = {
    case.name: case
    for case in (
        Case("pybamm-nmc", _cell("LG M50", "nmc", 5.0, 2.5, 4.2), {"pybamm": True}),
        Case("pybamm-lfp", _cell("A123 26650", "lfp", 2.3, 2.0, 3.6), {"pybamm": True}),
        Case("own-nmc", load_cell("demo")),
        Case("own-lfp", load_cell("a123-26650")),
        Case("rough-nmc", load_cell("demo"), {"preset": "rough-sense"}),
    )
}
