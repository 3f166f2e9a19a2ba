import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.cell import load_cell
from hil.errors import HilWarning, InputError
from hil.profile.planning.forecast import TableTotals
from hil.profile.planning.plan import plan
from hil.profile.step import Profile, Step

DEMO = load_cell("demo").to_dict()
PULSED = DEMO | {"pulse_discharge_current_max_a": 20, "pulse_duration_max_s": 10}


def table(times, currents, **options):
    return Step("table", "table", table_time_s=times, table_current_a=currents, **options)


def test_timed_and_counted_steps_are_exact():
    planned = plan(
        [
            "Discharge at 2C for 6 min",
            "Rest for 1 min (10 s period)",
            "Charge at 1 A until 100 mAh",
            "Discharge at 1C until 14% SOC",
        ],
        "demo",
        start_soc=0.8,
    )
    assert planned.step_durations_s == pytest.approx((360, 60, 360, 1800))
    assert (planned.charge_in_ah, planned.charge_out_ah) == pytest.approx((0.1, 1.75))
    assert (planned.charge_max_a, planned.discharge_max_a, planned.power_max_w) == (1, 5, 21)
    assert planned.samples == 2526
    assert planned.trace().soc == pytest.approx([0.8, 0.6, 0.6, 0.64, 0.14])


def test_a_power_step_draws_its_peak_current_at_its_lowest_voltage():
    planned = plan(["Discharge at 30 W until 3 V"], "demo")
    assert (planned.discharge_max_a, planned.power_max_w, planned.charge_power_max_w) == (10, 30, 0)


def test_steps_after_an_early_end_take_no_time_but_count_as_demands():
    legs = ["Discharge at 1C for 25 min", "Discharge at 3C for 1 s"]
    loop = {"repeat": 3, "until": "< 10% SOC", "steps": legs}
    planned = plan([loop, "Rest for 5 s"], "demo", start_soc=0.5)
    assert planned.step_durations_s == pytest.approx((1440, 0, 0, 0, 0, 0, 5))
    assert planned.discharge_max_a == 7.5


def test_an_soc_stop_needs_a_start_or_a_full_charge():
    stop = "Discharge at 1C until 50% SOC"
    assert plan([{"include": "charge"}, stop], "demo").duration_s > 1790
    skippable = {"include": "charge", "until": "> 40 degC"}
    for before in ([], ["Charge at 1C until 4.2 V"], ["Hold at 4.2 V until C/5"], [skippable]):
        with pytest.raises(InputError, match="Give --start-soc"):
            plan([*before, stop], "demo")


def test_more_charge_than_any_such_cell_holds_is_refused():
    with pytest.raises(InputError, match=r"step 1, .*empty.*or until min voltage"):
        plan(["Discharge at 1C for 2 h"], "demo")
    with pytest.raises(InputError, match=r"step 8, .*full"):
        plan([{"repeat": 9, "steps": ["Charge at 1C for 10 min"]}], "demo")
    with pytest.warns(HilWarning, match="will be empty"):
        plan(["Discharge at 1C for 1 h"], "demo", start_soc=0.5)


@pytest.mark.filterwarnings("error")
def test_no_doubt_is_raised_where_the_cell_may_well_have_the_charge():
    assert plan(["Discharge at 1C for 55 min"], "demo").charge_out_ah == pytest.approx(
        2.5 * 55 / 60
    )
    assert plan(["Discharge at 1C for 9 h or until 3 V"], "demo").duration_s < 1800


def test_pulses_add_up_until_the_current_falls():
    pulse = "Discharge at 15 A for 6 s"
    assert plan([pulse, "Rest for 1 min", pulse], PULSED).discharge_max_a == 15
    with pytest.raises(InputError, match=r"step 2.*longer than pulse_duration_max_s"):
        plan([pulse, pulse], PULSED)
    with pytest.raises(InputError, match="lasts at most 10 s"):
        plan(["Discharge at 15 A for 11 s"], PULSED)


def test_a_tables_pulses_join_across_its_ends():
    times, currents = (0, 6, 20, 26), (-15, 0, -15)
    assert plan(Profile("p", (table(times, currents),)), PULSED).duration_s == 26
    with pytest.raises(InputError, match="longer than"):
        plan(Profile("p", (table(times, currents, cyclic=True, duration_s=60),)), PULSED)


def test_a_profile_made_for_another_cell_is_checked_again():
    with pytest.raises(InputError, match="outside the cell's range"):
        plan(plan("charge", "demo").profile, "a123-26650")


def test_charging_in_a_frosty_chamber_is_refused():
    steps = ["Soak at -10 degC for 1 h", "Charge at C/10 for 1 min"]
    with pytest.raises(InputError, match="charges at -10 °C"):
        plan(steps, "demo")
    assert plan(steps, DEMO | {"charge_temperature_min_c": -20}).chamber_c == (-10,)


def test_a_start_soc_in_percent_is_refused():
    with pytest.raises(InputError, match="from 0 to 1"):
        plan("charge", "demo", start_soc=80)


@given(st.lists(st.integers(-9, 5), min_size=1, max_size=6), st.integers(0, 40))
def test_a_cyclic_table_agrees_with_stepping_through_it(currents, target_as):
    sums = TableTotals(
        cell=load_cell("demo"),
        step=table(tuple(range(len(currents) + 1)), tuple(currents), cyclic=True),
    )
    fine = np.repeat(np.tile(currents, 50), 100) / 100
    reached = np.flatnonzero(np.cumsum(fine) <= -target_as - 0.5)
    expected_s = reached[0] / 100 if len(reached) else np.inf
    assert sums.time_to_s((target_as + 0.5) / 3600, -1) == pytest.approx(expected_s, abs=0.011)
    moved_as = fine[:2550].clip(min=0).sum(), -fine[:2550].clip(max=0).sum()
    assert 3600 * np.array(sums.moved(25.5)) == pytest.approx(moved_as, abs=1e-9)
