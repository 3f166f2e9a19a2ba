"""A model's OCV table as devicetree, for the fuel gauges of Linux and Zephyr."""

from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.exports.comments import header, identifier
from hil.exports.plain import pulsed_discharge
from hil.exports.result import Export
from hil.files.output import write_atomic
from hil.model.cellmodel import CellModel

MOST_TABLES, MOST_PAIRS = 20, 100
"""Linux's limits."""
WITHIN_V = 0.0005
"""A Linux table takes whole percents until straight lines between them are this near the OCV."""
PULSE_S = 10.0
"""The gauge's one resistance is that of a pulse of this length, from half charge."""
_PERCENT = np.arange(101)
_SOC = np.linspace(0, 1, 1001)
_CHEMISTRIES = {"lfp": "lithium-ion-iron-phosphate", "lead-acid": "lead-acid", "other": None}


def write_devicetree(model: CellModel, out: Path) -> Export:
    """Write a node for each system. A `.dts` file stands alone, and any other is for including."""
    name, cell = identifier(out), model.cell
    temperatures_c = _temperatures_c(model)
    tables = [_linux_table(model, at_c) for at_c in temperatures_c]
    ohm, load_mv = _resistance(model)
    notes = _notes(model, tables, temperatures_c, ohm, load_mv)
    chemistry = _CHEMISTRIES.get(cell.chemistry, "lithium-ion")
    both = [f'device-chemistry = "{chemistry}";'] if chemistry else []
    both += [f"charge-full-design-microamp-hours = <{_micro(model.capacity_ah)}>;"]
    linux = [
        'compatible = "simple-battery";',
        *both,
        f"voltage-min-design-microvolt = <{_micro(cell.voltage_min_v)}>;",
        f"voltage-max-design-microvolt = <{_micro(cell.voltage_max_v)}>;",
        f"factory-internal-resistance-micro-ohms = <{_micro(ohm)}>;",
        f"ocv-capacity-celsius = <{' '.join(f'({at_c})' for at_c in temperatures_c)}>;",
    ]
    for number, (percent, volts) in enumerate(tables):
        pairs = [f"<{_micro(v)} {share}>" for share, v in zip(percent, volts, strict=True)][::-1]
        rows = (", ".join(pairs[at : at + 5]) for at in range(0, len(pairs), 5))
        linux.append(f"ocv-capacity-table-{number} =\n\t\t\t" + ",\n\t\t\t".join(rows) + ";")
    points = [_micro(volts) for volts in _rising(model.ocv(_PERCENT[::10] / 100))]
    zephyr = [
        'compatible = "zephyr,fuel-gauge-composite";',
        'status = "disabled";',
        *both,
        f"ocv-capacity-table-0 = <{' '.join(points[:6])}\n\t\t\t{' '.join(points[6:])}>;",
    ]
    lines = [*header("//", model, notes), "", *["/dts-v1/;\n"] * (out.suffix.lower() == ".dts")]
    lines += ["/ {", *_node(f"{name}_battery", linux), "", *_node(f"{name}_gauge", zephyr), "};"]
    write_atomic(out, "\n".join(lines) + "\n")
    usage = (
        f"monitored-battery = <&{name}_battery>;  // Linux, in the gauge's node",
        f'&{name}_gauge {{ status = "okay"; source-primary = <&YOUR_ADC>; }};  // Zephyr',
    )
    return Export("devicetree", (out,), usage=usage, notes=notes, plain_cost_mv=load_mv)


def _node(label: str, properties: list[str]) -> list[str]:
    return [f"\t{label}: {label.replace('_', '-')} {{", *(f"\t\t{p}" for p in properties), "\t};"]


def _micro(value: float) -> str:
    if not 0 <= value < 2**31 / 1e6:
        raise InputError(
            f"The model holds {value:g}, and a devicetree cell holds 0 to 2147 in millionths. "
            "Export the model of one cell, or another format."
        )
    return str(round(1e6 * value))


def _temperatures_c(model: CellModel) -> list[int]:
    p = model.packed()
    if not np.ptp(p.ocv_v, axis=0).any():
        return [round(p.reference_c)]
    whole_c = np.unique(p.temperature_c.round())
    picked = np.linspace(0, len(whole_c) - 1, min(len(whole_c), MOST_TABLES)).round().astype(int)
    return [int(at_c) for at_c in whole_c[picked]]


def _rising(volts: Floats) -> Floats:
    """Gauges divide by the step between two points, so none may be under a microvolt."""
    ramp_v = 2e-6 * np.arange(len(volts))
    return np.asarray(np.maximum.accumulate(volts - ramp_v) + ramp_v)


def _linux_table(model: CellModel, at_c: float) -> tuple[list[int], Floats]:
    """Start from every tenth, and add the percent that is missed most, again and again."""
    volts, percent = _rising(model.ocv(_PERCENT / 100, at_c)), list(range(0, 101, 10))
    while len(percent) < MOST_PAIRS:
        missed_v = np.abs(np.interp(_PERCENT, percent, volts[percent]) - volts)
        if missed_v.max() < WITHIN_V:
            break
        percent = sorted([*percent, int(missed_v.argmax())])
    return percent, volts[percent]


def _resistance(model: CellModel) -> tuple[float, float]:
    """The one resistance, and the RMS millivolts by which it and the OCV miss the whole model."""
    time_s, current_a, soc = pulsed_discharge(model)
    pulse_v = model.simulate(np.linspace(0, PULSE_S, 11), current_a[0], start_soc=0.5)[-1]
    ohm = float((pulse_v - model.ocv(0.5)) / current_a[0])
    missed_v = model.simulate(time_s, current_a) - model.ocv(soc) - ohm * current_a
    return ohm, 1000 * float(np.sqrt(np.mean(missed_v**2)))


def _notes(
    model: CellModel,
    tables: list[tuple[list[int], Floats]],
    temperatures_c: list[int],
    ohm: float,
    load_mv: float,
) -> tuple[str, ...]:
    def missed_mv(percent: list[int], volts: Floats, at_c: float | None) -> float:
        return 1000 * float(
            np.abs(np.interp(100 * _SOC, percent, volts) - model.ocv(_SOC, at_c)).max()
        )

    p, tenths = model.packed(), list(range(0, 101, 10))
    linux_mv = max(missed_mv(*t, at_c) for t, at_c in zip(tables, temperatures_c, strict=True))
    zephyr_v = model.ocv(np.divide(tenths, 100))
    zephyr_mv = max(missed_mv(tenths, zephyr_v, at_c) for at_c in temperatures_c)
    notes = [
        f"Between their points the tables miss the OCV by up to {linux_mv:.1f} mV for Linux, and "
        f"{zephyr_mv:.1f} mV for Zephyr, which has 11 points and one temperature.",
        f"The dynamics are left out. With one resistance, the {1000 * ohm:.3g} milliohms of a "
        f"{PULSE_S:g} s pulse, the voltage is {load_mv:.1f} mV RMS off on pulses of up to 1 C.",
    ]
    if p.hysteresis_rate and p.hysteresis_v.any():
        gap_mv = 1000 * p.hysteresis_v.max()
        notes.append(
            f"Hysteresis is left out: a rested cell is up to {gap_mv:.1f} mV off the table."
        )
    return tuple(notes)
