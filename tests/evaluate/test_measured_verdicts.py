"""Verdicts on measured cells: a slice of benchmarks/verdicts.py."""

import pytest

from hil.cell import load_cell
from hil.evaluate.validation import validate
from hil.identify.fit import identify_model

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hil.errors.HilWarning")]


def judged(folder, fitted, others, chemistry, capacity_ah, voltage_min_v):
    cell = {"name": folder.name, "chemistry": chemistry, "capacity_ah": capacity_ah}
    cell |= {"voltage_min_v": voltage_min_v, "voltage_max_v": 4.2, "cutoff_current_a": 0.05}
    cell |= {"charge_current_max_a": 20, "discharge_current_max_a": 30}
    model = identify_model([folder / name for name in fitted], load_cell(cell))
    return validate([folder / name for name in others], model, estimators=["coulomb"]).sessions


def outcome(verdict, name):
    (check,) = (c for c in verdict.checks + verdict.not_shown if c.name.startswith(name))
    return "not shown" if check.not_shown else check.passed


def test_a_worn_cell_never_passes(data_dir):
    fitted, *others = (f"CS2_35_{day}_10.xlsx" for day in ("8_30", "8_18", "9_30", "11_24"))
    fresh, worn, very_worn = judged(data_dir / "calce_cs2", [fitted], others, "lco", 1.1, 2.7)
    ratios = [verdict.capacity_ratio for verdict in (fresh, worn, very_worn)]
    assert ratios == pytest.approx([1.0, 0.885, 0.835], abs=0.012)  # by the tester's counters
    assert (outcome(fresh, "capacity"), outcome(very_worn, "capacity")) == (True, False)
    assert outcome(worn, "capacity") is not True


def test_a_healthy_cell_does_not_fail_on_one_sparse_step(data_dir):
    folder = data_dir / "p42a_powerlab"
    (other,) = judged(folder, ["1_cell_cycle.txt"], ["3_cell_cycle.txt"], "nmc", 4.2, 2.5)
    assert (outcome(other, "capacity"), outcome(other, "resistance")) == (True, "not shown")


def test_a_cold_cell_does_not_fail_against_a_warm_model(data_dir):
    others = ["25C_us06.mat", "n20C_trise_us06.mat"]
    warm, cold = judged(data_dir / "panasonic_18650pf", ["25C_hppc.mat"], others, "nca", 2.9, 2.5)
    assert (outcome(warm, "capacity"), outcome(warm, "resistance")) == (True, True)
    assert False not in (outcome(cold, "capacity"), outcome(cold, "resistance"))
    assert any("temperature runs from" in note for note in cold.notes)


def test_a_discharge_past_the_fitted_current_decides_no_capacity(data_dir):
    fitted = ["pulses_1.csv", "discharge_3a.csv"]
    (fast,) = judged(data_dir / "vtc6a_ebc", fitted, ["discharge_20a.csv"], "nca", 4.0, 2.5)
    assert outcome(fast, "capacity") is not False
    assert any("current runs from" in note for note in fast.notes)
