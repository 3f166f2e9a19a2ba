import math

import pytest

from hil.cell import load_cell
from hil.errors import InputError
from hil.files import library

MINIMAL = {
    "name": "Panasonic NCR18650PF",
    "chemistry": "nca",
    "capacity_ah": 2.9,
    "voltage_min_v": 2.5,
    "voltage_max_v": 4.2,
    "charge_current_max_a": 2.9,
    "discharge_current_max_a": 10,
    "cutoff_current_a": 0.05,
}


def cell(**changes):
    return load_cell(MINIMAL | changes)


@pytest.mark.parametrize("name", library.names("cell"))
def test_built_in_cells_survive_a_round_trip(name):
    assert load_cell(load_cell(name).to_dict()) == load_cell(name)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"voltage_max_v": 42}, "42 V does not suit one nca cell"),
        ({"voltage_min_v": 25, "voltage_max_v": 42}, "give `cells_in_series`"),
        ({"chemistry": "lfp"}, "4.2 V does not suit one lfp cell"),
        ({"cells_in_series": 2}, "does not suit 2 nca cells"),
        ({"voltage_min_v": 0.25}, "would ruin"),
        ({"voltage_min_v": 4.2}, "should be below voltage_max_v"),
        ({"capacity_ah": 2900}, "If it is 2900 mAh, write 2.9"),
        ({"capacity_ah": 0}, "capacity_ah"),
        ({"charge_current_max_a": 2900}, "If it is 2900 mA, write 2.9"),
        ({"charge_current_max_a": "1C"}, "should be in A"),
        ({"discharge_current_max_a": -10}, "greater than 0"),
        ({"cutoff_current_a": 50}, "should be below charge_current_max_a"),
        ({"cutoff_current_a": 2}, "far from full"),
        ({"charge_current_standard_a": 3}, "should be below charge_current_max_a"),
        ({"temperature_min_c": 50, "temperature_max_c": 40}, "should be below"),
        ({"temperature_max_c": 333}, "temperature_max_c"),
        ({"pulse_discharge_current_max_a": 20}, "needs its length"),
        ({"pulse_discharge_current_max_a": 5, "pulse_duration_max_s": 10}, "should be below"),
    ],
)
def test_impossible_and_implausible_limits_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        cell(**changes)


def test_a_refusal_points_at_the_line(tmp_path):
    lines = [f"{key}: {value}" for key, value in (MINIMAL | {"voltage_max_v": 42}).items()]
    (path := tmp_path / "cell.yaml").write_text("\n".join(lines))
    with pytest.raises(InputError, match=r"cell\.yaml, line 5: voltage_max_v: 42 V"):
        load_cell(path)


def test_values_may_be_copied_from_a_data_sheet():
    assert cell(capacity_ah="2900 mAh", cutoff_current_a="50mA", voltage_max_v="4,20 V") == cell()
    assert cell(chemistry="LiFePO4", voltage_max_v=3.65).chemistry == "lfp"


@pytest.mark.parametrize(
    ("chemistry", "low_v", "high_v", "count"),
    [
        ("lead-acid", 10.5, 14.7, 6),
        ("lead-acid", 10.5, 13.6, 6),
        ("lfp", 10, 14.6, 4),
        ("nmc", 9, 12.6, 3),
        ("other", 0.9, 1.5, 1),
    ],
)
def test_an_evident_series_count_need_not_be_stated(chemistry, low_v, high_v, count):
    assert (
        cell(chemistry=chemistry, voltage_min_v=low_v, voltage_max_v=high_v).cells_in_series
        == count
    )


def test_the_standard_charge_is_half_c_within_the_limit():
    assert cell().standard_charge_a == 1.45
    assert cell(charge_current_max_a=1).standard_charge_a == 1
    assert cell(charge_current_standard_a=2).standard_charge_a == 2


def test_the_pulse_limit_holds_only_for_short_pulses():
    pulsed = cell(pulse_discharge_current_max_a=18, pulse_duration_max_s=10)
    assert [pulsed.current_limit_a(False, time_s) for time_s in (10, 11, None)] == [18, 10, 10]
    assert pulsed.current_limit_a(True, 1) == 2.9


def test_lithium_is_not_charged_in_frost_unless_the_file_says_so():
    assert cell().temperature_range_c(charging=False) == (-math.inf, 60)
    assert cell().temperature_range_c(charging=True) == (0, 60)
    stated = cell(charge_temperature_min_c=-10, charge_temperature_max_c=45)
    assert stated.temperature_range_c(charging=True) == (-10, 45)
