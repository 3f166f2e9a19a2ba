"""Draw the manual's picture of a real fit. Needs matplotlib, and the public recordings.

HIL_DATA=FOLDER python docs/images/fit.py
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt

import hil

folder = Path(os.environ["HIL_DATA"], "panasonic_18650pf")
model = hil.identify_model(
    [folder / "25C_hppc.mat", folder / "25C_cycle_1.mat"], "panasonic-18650pf"
)
cycle = hil.load_recording(folder / "25C_la92.mat")
modelled_v = model.simulate(
    cycle.time_s, cycle.current_a, cycle.temperature_c, charge_ah=cycle.charge_ah
)
minutes = cycle.time_s / 60
near = (minutes > 103) & (minutes < 108)

figure, axes = plt.subplot_mosaic(
    "AB;CD", figsize=(9, 4.6), width_ratios=(3, 2), height_ratios=(2, 1), layout="constrained"
)
for rows, (top, bottom), title in ((slice(None), "AC", "LA92"), (near, "BD", "Five minutes of it")):
    axes[top].plot(minutes[rows], modelled_v[rows], "#d55e00", lw=1.6, alpha=0.6, label="model")
    axes[top].plot(minutes[rows], cycle.voltage_v[rows], "#0072b2", lw=0.6, label="measured")
    axes[top].set(title=title, xticklabels=[])
    axes[bottom].plot(minutes[rows], 1000 * (modelled_v - cycle.voltage_v)[rows], "#1c2733", lw=0.4)
    axes[bottom].set(xlabel="Time (min)")
axes["A"].set(ylabel="Voltage (V)")
axes["A"].legend()
axes["C"].set(ylabel="Error (mV)")
for each in axes.values():
    each.grid(color="#e9edf1")
figure.savefig(Path(__file__).with_name("fit.png"), dpi=110)
