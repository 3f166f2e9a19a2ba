"""Characterize a cell and identify its model. Leaves its files in results/characterize/."""

from pathlib import Path

import hil

CELL = "demo"  # or the path of your cell file
BENCH = "sim"  # or the path of your bench file
FOLDER = Path("results/characterize")

QUICK = {"min_period": "10 s", "rest": "10 min"}  # leave these out for a real cell

sessions = []
for test in ("hppc", "random"):
    print(f"{test}: about {hil.plan(test, CELL, settings=QUICK).duration_s / 3600:.1f} h")
    result = hil.run(
        test,
        CELL,
        BENCH,
        FOLDER / f"{test}.h5",
        settings=QUICK,
        confirm=lambda summary: input(f"{summary}\nStart? [y/N] ") == "y",
    )
    sessions.append(result.session)

model = hil.identify_model(sessions, CELL)
model.save(FOLDER / "model.yaml")
print(f"{model.capacity_ah:.3f} Ah, R0 at half charge {1000 * model.resistance(0.5):.1f} mOhm")
print(hil.write_report([model, *sessions], FOLDER / "report.html"))
