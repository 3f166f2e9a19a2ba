"""Replay a recording through several estimators, from a wrong guess.

    python examples/replay.py [RECORDING MODEL]

By default it takes what examples/characterize.py left.
"""

import sys

import hil

recording, model = sys.argv[1:] or (
    "results/characterize/cycle.h5",
    "results/characterize/model.yaml",
)

replay = hil.replay(recording, model, estimators=["joint", "ekf", "coulomb"], guess=0.2)
print(f"Open-loop voltage error: {replay.voltage_rms_mv:.1f} mV")
for name, score in replay.scores.items():
    print(f"{name:8} {score.soc_rms_pct:5.2f} points RMS, {score.soc_max_pct:5.2f} at worst")
