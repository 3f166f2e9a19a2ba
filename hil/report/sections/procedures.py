"""The results of the named procedures that a session holds."""

from dataclasses import replace

from hil.ageing.procedures import (
    DST_TAG,
    LOW_TAG,
    DcResistance,
    StressTest,
    dc_resistances,
    stress_tests,
)
from hil.report.plots.traces import Test
from hil.report.section import Block, Section, Table, Tile, number, significant
from hil.session.account import bench_limits
from hil.session.reader import Session

_SECOND_HAND = "The steps follow a second-hand description, and not the text of the standard."
_ENDS = {"voltage_v": "the voltage limit", "soc": "the SOC", "time": "its time"}


def with_procedures(section: Section, test: Test) -> Section:
    """Put their results at the head of the test's section."""
    if not any(step.tag in (LOW_TAG, DST_TAG) for step in test.steps):
        return section
    recording = test.read(estimates=False) if isinstance(test, Session) else test
    blocks: list[Block] = []
    tiles = []
    if resistances := dc_resistances(recording):
        blocks.append(_resistance_table(resistances, bench_limits(test.meta).leads_warning))
        ohm = resistances[-1].resistance_ohm
        tiles.append(Tile("DC resistance", significant(ohm, 1000), "mΩ", "after IEC 61960"))
    if stresses := stress_tests(recording):
        blocks.append(_stress_table(stresses))
        note = f"{stresses[-1].passes:.1f} passes"
        tiles.append(Tile("Energy under the DST", significant(stresses[-1].net_wh), "Wh", note))
    return replace(section, blocks=[*blocks, *section.blocks], tiles=[*section.tiles, *tiles])


def _resistance_table(results: list[DcResistance], leads: str) -> Table:
    rows = [
        (
            *(significant(current_a) for current_a in (each.low_a, each.high_a)),
            *(number(voltage_v, 4) for voltage_v in (each.low_v, each.high_v)),
            number(each.temperature_c, 1),
            significant(each.resistance_ohm, 1000) if each.resistance_ohm else "not shown",
        )
        for each in results
    ]
    caption = f"(U1 − U2) / (I2 − I1), after 10 s at I1 and then 1 s at I2. {_SECOND_HAND} {leads}"
    if not all(each.resistance_ohm for each in results):
        caption += " It takes a bench that shows a new reading within that second."
    headers = ("I1 (A)", "I2 (A)", "U1 (V)", "U2 (V)", "Temp. (°C)", "Resistance (mΩ)")
    return Table("DC resistance, after IEC 61960", headers, rows, (), caption)


def _stress_table(results: list[StressTest]) -> Table:
    headers = ["Passes of 360 s", "Peak power (W)", "Net charge (Ah)", "Net energy (Wh)"]
    headers += ["Regenerated (Wh)", "Lowest voltage (V)", "Highest (°C)", "Ended by"]
    rows = [
        (
            number(each.passes, 1),
            *map(significant, (each.peak_w, each.net_ah, each.net_wh, each.regenerated_wh)),
            number(each.lowest_v, 3),
            number(each.highest_c, 1),
            _ENDS.get(each.ended_by, each.ended_by or "a stop of the run"),
        )
        for each in results
    ]
    return Table("Dynamic stress test, after USABC", headers, rows, (7,), _SECOND_HAND)
