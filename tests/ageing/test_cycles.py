"""The table of cycles, against closed forms and against a tester's own counters."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.ageing.pairing import curve_of


def made_up(capacities_ah, name="cell", started=None, period_s=10.0):
    """A cell whose OCV runs straight from 3 to 4 V, behind 0.1 Ω: 2 A in, 1 A out, and rests."""
    current_a, ocv_v = [0.0] * 6, [3.0] * 6
    for capacity_ah in capacities_ah:
        for amps in (2.0, -1.0):
            rows = round(3600 * capacity_ah / abs(amps) / period_s)
            current_a += [amps] * rows + [0.0] * 6
            ramp = np.arange(rows) / rows
            ocv_v += [*(3 + ramp if amps > 0 else 4 - ramp), *[4.0 if amps > 0 else 3.0] * 6]
    current_a = np.array(current_a)
    return hil.Recording.from_arrays(
        period_s * np.arange(len(current_a)),
        current_a,
        ocv_v + 0.1 * current_a,
        temperature_c=25 + 2 * np.abs(current_a),
        name=name,
        meta={"origin": "imported"} | ({"started": started} if started else {}),
    )


def cut(recording, rows, **changes):
    columns = ("time_s", "current_a", "voltage_v", "charge_ah", "temperature_c", "step")
    return replace(recording, **{key: getattr(recording, key)[rows] for key in columns}, **changes)


def test_every_column_against_its_closed_form():
    first, _, last = hil.cycles(made_up([1.0, 0.9, 0.8]))
    assert not first.partial
    assert (last.cycle, last.charge_ah, last.discharge_ah) == pytest.approx((3, 0.8, 0.8))
    assert (last.charge_wh, last.discharge_wh) == pytest.approx((0.8 * 3.7, 0.8 * 3.4), rel=1e-3)
    assert last.energy_efficiency == pytest.approx(3.4 / 3.7, rel=1e-3)
    assert (last.coulombic_efficiency, last.retention) == pytest.approx((1, 0.8))
    assert last.resistance_ohm == pytest.approx(0.1 + 30 / 3600 / 0.8)
    assert (last.charge_s, last.discharge_s, last.hold_s) == pytest.approx((1440, 2880, 0))
    assert (last.temperature_min_c, last.temperature_max_c) == (25, 29)
    assert last.throughput_ah == pytest.approx(2.7)


def test_dq_dv_of_a_straight_curve_is_its_capacity_for_each_volt():
    assert curve_of(hil.cycles(made_up([1.0, 0.8]))[1])[1][2:-2] == pytest.approx(0.8, rel=1e-3)


def test_part_cycles_are_marked_and_have_no_retention():
    whole = made_up([1.0] * 5)
    found = hil.cycles(cut(whole, slice(300, -150)))
    assert [cycle.partial for cycle in found] == [True, False, False, False, True]
    assert found[0].note == "not shown to start full; no charge"
    assert found[-1].note == "not discharged to empty"
    assert [found[0].retention, found[-1].retention, found[-1].coulombic_efficiency] == [None] * 3


@pytest.mark.parametrize("row", [650, 742, 900, 1107])
def test_files_are_joined_by_date_wherever_they_were_split(row):
    whole = made_up([1.0, 1.0, 0.9, 0.8], started="2026-01-01T00:00:00")
    later = {"origin": "imported", "started": str(np.datetime64("2026-01-01T00:00:00") + 10 * row)}
    found = hil.cycles([cut(whole, slice(row, None), meta=later), cut(whole, slice(row + 1))])
    assert [cycle.retention for cycle in found] == pytest.approx([1, 1, 0.9, 0.8])
    assert not any(cycle.partial for cycle in found)


def test_pulses_noise_and_drift_make_no_cycles():
    whole, random = made_up([1.0] * 40), np.random.default_rng(0)
    current_a = whole.current_a + 0.0005 + 0.0003 * random.standard_normal(len(whole))
    pulsed = (whole.current_a < 0) & (np.arange(len(whole)) % 6 < 2)
    current_a += pulsed * np.where(np.arange(len(whole)) % 6, 3, -3)
    found = hil.cycles(hil.Recording.from_arrays(whole.time_s, current_a, whole.voltage_v))
    assert [cycle.capacity_ah for cycle in found] == pytest.approx([1] * 40, abs=0.01)


def test_the_command_writes_names_as_text_and_keeps_its_inputs(hil_command, tmp_path):
    session = hil.save_session(made_up([1.0, 0.9]), tmp_path / "=1+1.h5")
    status, out, _ = hil_command("cycles", session, "-o", tmp_path / "table.csv", "--json")
    assert not status
    assert [row["discharge_ah"] for row in json.loads(out)["cycles"]] == pytest.approx([1, 0.9])
    with (tmp_path / "table.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert (rows[1]["source"], rows[1]["retention"]) == ("'=1+1", "0.9")
    assert hil_command("cycles", session, "-o", session)[0] == 2


def test_sessions_of_two_cells_are_refused():
    cells = [hil.load_cell(name).to_dict() for name in ("demo", "a123-26650")]
    with pytest.raises(hil.InputError, match="--cell"):
        hil.cycles([replace(made_up([1.0]), meta={"cell": cell}) for cell in cells])


@pytest.mark.slow
def test_calce_against_the_testers_counter(data_dir):
    import polars as pl

    files = sorted((data_dir / "calce_cs2").glob("*.xlsx"))
    recordings = [hil.load_recording(file) for file in files]
    found = hil.cycles(recordings)
    for file in files:
        sheet = pl.read_excel(file, sheet_id=2)
        ends = sheet.group_by("Cycle_Index", maintain_order=True).last()["Discharge_Capacity(Ah)"]
        counted_ah = np.diff(ends, prepend=sheet["Discharge_Capacity(Ah)"][0])
        ours_ah = [cycle.discharge_ah for cycle in found if cycle.source == file.stem]
        assert ours_ah == pytest.approx(counted_ah, rel=1e-3, abs=1e-4)
    order = list(dict.fromkeys(cycle.source[7:-3] for cycle in found))
    assert order == ["8_17", "8_18", "8_30", "9_8", "9_30", "11_24", "12_23"]
    assert 0.7 < [cycle.retention for cycle in found if cycle.retention][-1] < 0.78
    assert {"Cycle life/fade", "Cycle life/resistance-growth"} < set(hil.figures(recordings))
