"""Characterize a cell and identify its model. Leaves its files in results/characterize/."""

import hil

CELL = "demo"  # or the path of your cell file
BENCH = "sim"  # or the path of your bench file

result = hil.characterize(
    CELL,
    BENCH,
    "results/characterize",  # after an interruption, run this again to continue
    settings={"budget": "6 h"},
    confirm=lambda summary: input(f"{summary}\nStart? [y/N] ") == "y",
)

model = result.model
print(f"{model.capacity_ah:.3f} Ah, R0 at half charge {1000 * model.resistance(0.5):.1f} mOhm")
print(*result.trust, sep="\n")
print(result.report)
