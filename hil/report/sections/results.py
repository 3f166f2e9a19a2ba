"""Plots and tables of what the standard tests measure."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hil.identify.analysis import Analysis
from hil.identify.features.capacity import Discharge
from hil.identify.features.pulses import Pulse, RestPoint
from hil.model.cellmodel import CellModel
from hil.report.plots import charts
from hil.report.plots.charts import Panel, Trace
from hil.report.section import Block, Chart, Table, Tile, number, significant

MOST_SERIES = 12
MOST_DOTS = 2000
_FEWEST_RESTS = 5


def tiles(analysis: Analysis) -> list[Tile]:
    """The capacity at the lowest rate, and the pulse resistance nearest half charge."""
    found = []
    if analysis.discharges:
        slow = min(analysis.discharges, key=lambda discharge: discharge.c_rate)
        note = f"at {significant(slow.c_rate, digits=2)} C"
        found.append(Tile("Capacity", significant(slow.capacity_ah, digits=4), "Ah", note))
    whole = [p for p in analysis.pulses if p.current_a < 0 and not p.tapered and np.isfinite(p.soc)]
    if len(whole) > 1:  # the first stretch of a drive cycle looks like one pulse
        mid = min(whole, key=lambda pulse: abs(pulse.soc - 0.5))
        note = f"{mid.duration_s:.0f} s at {-mid.current_a:.3g} A, {100 * mid.soc:.0f} % SOC"
        found.append(Tile("Pulse resistance", significant(mid.resistance_ohm, 1000), "mΩ", note))
    return found


def capacity(discharges: Sequence[Discharge]) -> list[Block]:
    """Capacity and energy of each whole discharge, against its rate."""
    table = Table(
        "Whole discharges",
        (
            *("Rate (C)", "Current (A)", "Capacity (Ah)", "Energy (Wh)", "Temp. (°C)"),
            *("Coulombic efficiency (%)", "Energy efficiency (%)"),
        ),
        [
            (
                number(d.c_rate, 3),
                significant(abs(d.current_a)),
                significant(d.capacity_ah, digits=4),
                significant(d.energy_wh, digits=4),
                number(d.temperature_c, 1),
                number(d.coulombic_efficiency, 1, 100),
                number(d.energy_efficiency, 1, 100),
            )
            for d in discharges
        ],
        words=(),
        folded=len(discharges) > 8,
    )
    if len(discharges) < 2:
        return [table]
    x = np.array([discharge.c_rate for discharge in discharges])
    label, against = "Discharge rate (C)", "C-rate"
    if x.max() < 1.1 * x.min():
        x, label, against = np.arange(1, len(x) + 1), "Discharge (number)", "cycle"
    order = np.argsort(x, kind="stable")
    blocks: list[Block] = []
    for name, unit, values in (
        ("Capacity", "Ah", [discharge.capacity_ah for discharge in discharges]),
        ("Energy", "Wh", [discharge.energy_wh for discharge in discharges]),
    ):
        trace = charts.joined_dots(x[order], np.array(values)[order], "measured", charts.MEASURED)
        figure = charts.stack(label, Panel(f"{name} ({unit})", [trace]))
        blocks.append(Chart(name.lower(), f"{name} against {against}", figure))
    return [*blocks, table]


def pulses(found: Sequence[Pulse]) -> list[Block]:
    """Resistance and power against SOC, as the INL battery test manual defines them."""
    table = Table(
        "Pulses",
        (
            *("SOC (%)", "Current (A)", "Length (s)", "Temp. (°C)", "OCV (V)"),
            *("Instant resistance (mΩ)", "Pulse resistance (mΩ)", "Power (W)", ""),
        ),
        [
            (
                number(p.soc, 1, 100),
                significant(p.current_a),
                number(p.duration_s, 1),
                number(p.temperature_c, 1),
                number(p.ocv_v, 4),
                significant(p.r0_ohm, 1000),
                significant(p.resistance_ohm, 1000),
                significant(p.power_w),
                "tapered" if p.tapered else "",
            )
            for p in found
        ],
        words=(8,),
        folded=len(found) > 8,
    )
    series = _series([p for p in found if not p.tapered and np.isfinite(p.soc)])
    if not any(len(group) > 1 for group in series.values()):
        return [table]
    left_out = " Pulses that tapered at a limit are left out." * any(p.tapered for p in found)
    return [
        Chart(
            "pulse-resistance",
            "Pulse resistance",
            charts.stack(
                "SOC (%)", Panel("Resistance (mΩ)", _traces(series, "resistance_ohm", 1e3))
            ),
            f"The change in voltage over the whole pulse, for each ampere.{left_out}",
        ),
        Chart(
            "pulse-power",
            "Pulse power",
            charts.stack("SOC (%)", Panel("Power (W)", _traces(series, "power_w", 1))),
            "The power at which that resistance would take the cell to its voltage limit. "
            "The cell's current limits are not applied.",
        ),
        table,
    ]


def _series(found: Sequence[Pulse]) -> dict[str, list[Pulse]]:
    """Pulses of like current, length and temperature."""
    groups: list[list[Pulse]] = []
    for pulse in found[:MOST_DOTS]:
        if group := next((group for group in groups if _alike(group[0], pulse)), None):
            group.append(pulse)
        else:
            groups.append([pulse])
    groups = sorted(groups, key=len, reverse=True)[:MOST_SERIES]
    temperatures = [group[0].temperature_c or 0.0 for group in groups]
    named: dict[str, list[Pulse]] = defaultdict(list)
    for group in sorted(
        groups, key=lambda group: (group[0].current_a > 0, abs(group[0].current_a))
    ):
        first = group[0]
        way = "charge" if first.current_a > 0 else "discharge"
        name = f"{way} {significant(abs(first.current_a), digits=2)} A, {first.duration_s:.0f} s"
        if np.ptp(temperatures) > 7:
            name += f", {number(first.temperature_c, 0)} °C"
        named[name] += sorted(group, key=lambda pulse: pulse.soc)
    return named


def _alike(one: Pulse, other: Pulse) -> bool:
    return (
        abs(other.current_a - one.current_a) < 0.1 * abs(one.current_a)
        and abs(other.duration_s - one.duration_s) < 0.2 * one.duration_s
        and not abs((other.temperature_c or 0.0) - (one.temperature_c or 0.0)) > 7
    )


def _traces(series: dict[str, list[Pulse]], field: str, scale: float) -> list[Trace]:
    return [
        charts.joined_dots(
            [100 * pulse.soc for pulse in group],
            np.array([getattr(pulse, field) for pulse in group], dtype=np.float64) * scale,
            name,
            charts.pick(charts.SERIES, k),
            charts.pick(charts.SYMBOLS, k) + "-open" * (group[0].current_a > 0),
        )
        for k, (name, group) in enumerate(series.items())
    ]


def rests(
    points: Sequence[RestPoint], model: CellModel | None, temperature_c: float
) -> list[Block]:
    """The voltage at the end of each long rest, where they cover a range of SOC."""
    points = [point for point in points if np.isfinite(point.soc)][:MOST_DOTS]
    if len({round(point.soc, 1) for point in points}) < _FEWEST_RESTS:
        return []
    traces = []
    for after_charge, name, colour, symbol in (
        (False, "after discharge", charts.BLUE, "triangle-down"),
        (True, "after charge", charts.GREEN, "triangle-up-open"),
    ):
        if side := [point for point in points if bool(point.after_charge) == after_charge]:
            soc, voltage_v = [100 * p.soc for p in side], [p.voltage_v for p in side]
            traces.append(charts.dots(soc, voltage_v, name, colour, symbol))
    if model is not None:
        at = np.linspace(0, 1, 201)
        traces.insert(
            0, charts.line(100 * at, model.ocv(at, temperature_c), "model", charts.MODELLED)
        )
    figure = charts.stack("SOC (%)", Panel("Voltage (V)", traces))
    return [Chart("rested-voltage", "Rested voltage", figure, "At the end of each long rest.")]
