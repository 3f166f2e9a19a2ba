"""The ends of the curve on ordinary benches, where currents are near what an ammeter can show."""

import numpy as np
import pytest

from hil.cell import load_cell
from hil.errors import HilWarning, InputError
from hil.identify.placement.ends import full_rows

pytestmark = pytest.mark.filterwarnings("ignore::hil.errors.HilWarning")

CHARGE = ["Charge at C/2 until max voltage", "Hold at max voltage until cutoff current"]
BARE = {"preset": "basic", "supply": "rigol-dp800:DP811A", "load": "siglent-sdl1000x"}


def cell(capacity_ah, chemistry="nmc", min_v=2.5):
    limits = {"voltage_min_v": min_v, "voltage_max_v": 3.65 if chemistry == "lfp" else 4.2}
    limits |= {"charge_current_max_a": capacity_ah, "discharge_current_max_a": 2 * capacity_ah}
    rated = {"capacity_ah": capacity_ah, "cutoff_current_a": capacity_ah / 20}
    return {"name": "cell", "chemistry": chemistry} | rated | limits


def kinds(ran):
    return [event.kind for event in ran.samples.events]


@pytest.mark.parametrize("sense", [False, True])
@pytest.mark.parametrize("at_s", [30, 300, 450])
def test_a_charge_switch_that_opens_late_in_a_taper_is_no_full_cell(attempt, sense, at_s):
    flaws = {"supply": {"offset_a": -0.012, "noise_a": 0.001, "refresh_s": 0.6, "lag_s": 0.4}}
    bench = BARE | {"start_soc": 0.95, "sense": sense, "flaws": flaws}
    bench["faults"] = [f"blocked-charge after=supply at={at_s}"]
    ran = attempt(CHARGE, cell=cell(0.4), bench=bench)
    assert ran.record.faults and "full" not in kinds(ran)
    assert "does not follow" in ran.result.reason and ran.result.cell_in_doubt


@pytest.mark.parametrize(("soc", "full"), [(0.94, False), (0.985, True)])
def test_a_cell_that_takes_no_charge_is_full_only_near_its_voltage_and_that_is_said(
    attempt, soc, full
):
    bench = BARE | {"start_soc": soc, "sense": True, "faults": ["blocked-charge"]}
    bench["sense_past_board"] = True
    ran = attempt(CHARGE, cell=cell(2.9), bench=bench)
    assert ("full" in kinds(ran)) == ("no-charge" in kinds(ran)) == full


def test_a_taper_is_carried_on_below_what_the_ammeter_shows(attempt):
    flaws = {"supply": {"offset_a": -0.017, "shows_negative": False}}
    ran = attempt(CHARGE, cell=cell(0.1, "lfp"), bench=BARE | {"start_soc": 0.95, "flaws": flaws})
    assert "full" in kinds(ran)
    assert ran.result.charge_ah == pytest.approx(ran.record.charge_ah, abs=3e-4)


@pytest.mark.parametrize(
    "flaws",
    [
        {"offset_a": 0.0018, "noise_a": 6e-4, "step_a": 0.001},
        {"offset_a": 0.0049, "noise_a": 1e-3, "step_a": 0.01},
        {"offset_a": -0.0176, "noise_a": 3e-3, "step_a": 0.001},
    ],
)
def test_a_small_current_is_counted_through_a_poor_ammeter(attempt, flaws):
    bench = BARE | {"flaws": {"load": flaws | {"shows_negative": True}}}
    ran = attempt(["Rest for 5 s", "Discharge at 30 mA for 15 min"], cell=cell(0.1), bench=bench)
    assert ran.result.charge_ah == pytest.approx(ran.record.charge_ah, rel=0.015)
    assert ("coarse steps for this cell (load 10 mA)" in ran.result.summary) == (
        flaws["step_a"] == 0.01
    )


@pytest.mark.parametrize(("role", "verb"), [("load", "Discharge"), ("supply", "Charge")])
def test_a_current_below_what_the_ammeter_shows_is_not_taken_for_its_zero(attempt, role, verb):
    flaws = {role: {"offset_a": -0.019, "shows_negative": False}}
    steps = [f"{verb} at 0.1 A for 1 min", "Rest for 10 s", f"{verb} at 10 mA for 20 min"]
    ran = attempt(steps, cell=cell(0.1), bench=BARE | {"flaws": flaws}, period_s=5)
    assert ran.result.charge_ah == pytest.approx(ran.record.charge_ah, rel=0.02)
    assert abs(ran.samples.current_a[-5]) == pytest.approx(0.01)


def test_a_current_that_a_coarse_supply_rounds_is_named_before_the_run(attempt):
    bench = BARE | {"supply": "rigol-dp800:DP811-BASE"}
    with pytest.warns(HilWarning, match="24 mA becomes about 20 mA"):
        attempt(["Charge at 24 mA for 5 s"], cell=cell(0.1), bench=bench)


def test_a_current_that_a_coarse_load_would_round_to_none_is_refused(attempt):
    with pytest.raises(InputError, match=r"less than the 0\.01 A"):
        attempt(["Discharge at 4 mA for 5 s"], cell=cell(0.1), bench=BARE | {"load": "ea-el"})


def test_a_charge_that_the_stated_leads_hold_back_is_admitted_with_a_warning(attempt):
    bench = BARE | {"sense": False, "state_leads": True, "lead_ohm": 0.19}
    with pytest.warns(HilWarning, match="a charge stays under"):
        ran = attempt(
            ["Charge at 9 A for 20 s or until max voltage"], cell=cell(20, "lfp"), bench=bench
        )
    assert ran.result.status == "complete" and 0 < ran.record.charge_peak_a < 3


def test_a_load_that_is_fully_on_is_told_by_the_resistance_of_its_path(attempt):
    bench = BARE | {"sense": True, "state_leads": False, "lead_ohm": 0.15, "shared_ohm": 0}
    bench["flaws"] = {"load": {"least_ohm": 0.05}}
    ran = attempt(["Discharge at 28 A for 20 s"], cell=cell(100), bench=bench)
    assert "have 0.2 Ω" in ran.result.reason and not ran.result.cell_in_doubt


def test_a_discharge_goes_on_to_its_end_if_the_load_is_fully_on_only_near_it(attempt):
    bench = BARE | {"sense": True, "state_leads": False, "lead_ohm": 0.19, "start_soc": 0.15}
    bench["flaws"] = {"load": {"least_ohm": 0.03, "refresh_s": 0.8, "lag_s": 0.5}}
    ran = attempt(["Discharge at 14 A until min voltage"], cell=cell(9), bench=bench)
    assert ran.result.status == "complete" and "saturated" in kinds(ran)
    assert ran.record.voltage_min_v == pytest.approx(2.5, abs=0.03)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("current-error value=0.8", "does not follow"),
        ("changed-current value=0.8", "someone else"),
    ],
)
def test_a_load_that_is_faulty_or_was_turned_down_is_not_taken_for_fully_on(attempt, fault, reason):
    bench = BARE | {"faults": [f"{fault} on=load after=load at=20"]}
    ran = attempt(["Discharge at 2 A until min voltage"], cell=cell(2.9), bench=bench)
    assert reason in ran.result.reason and "saturated" not in kinds(ran)
    assert ran.result.duration_s < 28


@pytest.mark.parametrize("then_a", [0, 1])
def test_a_floor_that_still_shows_in_a_table_s_next_row_is_no_empty_cell(attempt, tmp_path, then_a):
    (cycle := tmp_path / "cycle.csv").write_text(f"time_s,current_a\n0,-5.8\n8,{then_a}\n12,0\n")
    step = {"drive_cycle": str(cycle), "positive": "charge", "cyclic": True, "taper": True}
    step |= {"for": "2 min", "until": "min voltage"}
    bench = BARE | {"sense": False, "state_leads": False, "lead_ohm": 0.17, "start_soc": 0.8}
    bench["flaws"] = {"load": {"refresh_s": 0.3, "lag_s": 0.6}}
    ran = attempt([step], cell=cell(2.9, "lfp"), bench=bench)
    assert "taper" in kinds(ran) and ran.samples.steps[0].ended_by == "time"
    assert ran.samples.voltage_v[ran.samples.current_a > 0.5].min(initial=3.3) > 3.1


@pytest.mark.parametrize("pulse_s", [0.8, 1.2, 1.5])
def test_a_pulse_that_shows_only_in_the_rest_after_it_is_no_jump(attempt, pulse_s):
    bench = BARE | {"sense": False, "state_leads": False, "lead_ohm": 0.18, "start_soc": 0.8}
    bench["flaws"] = {"load": {"refresh_s": 1, "lag_s": 0.85, "noise_v": 0}}
    pulses = {"repeat": 5, "steps": [f"Discharge at 2C for {pulse_s} s", "Rest for 4.8 s"]}
    ran = attempt(["Rest for 5 s", pulses], cell=cell(1.1), bench=bench)
    assert ran.result.status == "complete"


@pytest.mark.slow
def test_a_load_that_latches_is_kept_off_its_floor_while_a_current_tapers(attempt):
    bench = BARE | {"load": "rigol-dl3000", "sense": False, "state_leads": True, "lead_ohm": 0.17}
    bench |= {"start_soc": 0.2, "ambient_c": 3, "resistance_factor": 2}
    step = {"random": {"charge": "1C", "discharge": "2C"}, "until": "min voltage", "taper": True}
    ran = attempt([step], cell=cell(0.94, min_v=2.8), bench=bench, seed=1)
    assert ran.result.status == "complete"
    assert ran.record.voltage_min_v == pytest.approx(2.8, abs=0.05)


def test_a_load_s_hidden_zero_is_no_floor_at_a_smaller_current(attempt):
    flaws = {"load": {"offset_a": -0.0124, "shows_negative": False}}
    bench = BARE | {"start_soc": 0.04, "sense": True, "flaws": flaws}
    steps = ["Rest for 5 s", *(f"Discharge at {rate} until min voltage" for rate in ("1C", "C/20"))]
    ran = attempt([*steps[:2], "Rest for 2 min", steps[2]], cell=cell(2.9, min_v=2.8), bench=bench)
    assert ran.record.voltage_v < 2.9 and ran.record.true_soc < 0.002


METERED = {"sense": False, "state_leads": True, "lead_ohm": 0.004, "shared_ohm": 0}
METERED |= {"meters": {"voltage": "auto", "shunt": "auto"}, "ambient_c": 3}
METERED |= {"flaws": {"load": {"refresh_s": 0.9, "lag_s": 0.4}}}


def test_a_slow_load_beside_quick_meters_is_backed_off_only_on_fresh_readings(attempt):
    step = "Discharge at 1C for 60 s or until min voltage"
    ran = attempt([step], cell=cell(180, "lfp"), bench=METERED | {"start_soc": 0.9})
    assert "leads" in kinds(ran)
    assert np.median(ran.samples.current_a[-10:]) == pytest.approx(-0.7 * 180, abs=1)


@pytest.mark.slow
def test_a_random_current_that_the_leads_hold_back_still_empties_the_cell(attempt):
    step = {"random": {"charge": "1C", "discharge": "1C"}, "until": "min voltage", "taper": True}
    ran = attempt([step], cell=cell(180, "lfp"), bench=METERED | {"start_soc": 0.12}, seed=1)
    assert ran.result.status == "complete" and ran.result.duration_s < 7200
    assert ran.record.voltage_min_v == pytest.approx(2.5, abs=0.02)


def test_a_noisy_ammeter_is_no_step_that_a_steady_voltage_has_missed(attempt):
    flaws = {"load": {"noise_a": 0.004, "noise_v": 0, "step_v": 0.001, "shows_negative": True}}
    bench = BARE | {"resistance_factor": 6, "flaws": flaws}
    steps = ["Discharge at 1C for 3 s", "Rest for 5 s", "Discharge at 20 mA for 20 min"]
    assert attempt(steps, cell=cell(0.1, "lfp"), bench=bench).result.status == "complete"


def test_a_voltage_that_leaps_to_the_ceiling_is_an_open_path_however_small_the_current(attempt):
    flaws = {"supply": {"offset_a": -0.0196, "noise_a": 0, "step_a": 0.01}}
    bench = BARE | {"sense": False, "start_soc": 0.98, "flaws": flaws, "resistance_factor": 2}
    bench["faults"] = ["blocked-charge after=supply at=100"]
    ran = attempt(["Charge at 20 mA until max voltage"], cell=cell(0.1, "lfp"), bench=bench)
    assert "does not follow" in ran.result.reason


@pytest.mark.parametrize("sense", [False, True])
@pytest.mark.parametrize(("supply_v", "voltmeter_v"), [(0.03, 0.03), (0.045, 0), (0, 0.03)])
def test_a_supply_is_set_lower_if_the_voltmeter_reads_the_cell_well_above_it(
    attempt, sense, supply_v, voltmeter_v
):
    flaws = {"supply": {"offset_v": -supply_v}, "load": {"offset_v": voltmeter_v}}
    bench = BARE | {"start_soc": 0.93, "sense": sense, "flaws": flaws, "real_cadence": False}
    ran = attempt(CHARGE, cell=cell(2.9), bench=bench, period_s=5)
    assert ran.result.status == "complete" and "full" in kinds(ran)
    assert ("ceiling" in kinds(ran)) == bool(supply_v)
    assert ran.record.true_soc > 0.99 and ran.record.voltage_max_v < 4.24


def test_a_supply_that_is_far_too_high_still_stops_the_run(attempt):
    bench = BARE | {"start_soc": 0.93, "flaws": {"supply": {"setting_error_v": 0.1}}}
    ran = attempt(CHARGE, cell=cell(2.9), bench=bench, period_s=5)
    assert ran.result.status == "stopped" and ran.record.voltage_max_v < 4.26


@pytest.mark.slow
def test_a_hold_that_thin_leads_slow_down_is_given_the_days_that_it_needs(attempt):
    bench = BARE | {"sense": False, "state_leads": False, "lead_ohm": 0.17, "shared_ohm": 0}
    bench |= {"start_soc": 0.7, "real_cadence": False}
    hold = {"do": CHARGE[1], "limit": "9 A"}
    ran = attempt([hold], cell=cell(280), bench=bench, period_s=600)
    assert "full" in kinds(ran) and ran.record.true_soc > 0.96


@pytest.mark.slow
def test_a_discharge_that_thin_leads_slow_down_is_given_the_days_that_it_needs(attempt):
    bench = BARE | {"sense": False, "state_leads": False, "lead_ohm": 0.2}
    bench |= {"start_soc": 0.9, "real_cadence": False}
    step = "Discharge at 28 A until min voltage"
    ran = attempt([step], cell=cell(280, "lfp"), bench=bench, period_s=600)
    assert ran.result.status == "complete" and ran.result.duration_s > 50 * 3600
    assert ran.record.true_soc < 0.03


def test_a_full_charge_is_found_again_through_a_voltmeter_that_reads_low(attempt):
    bench = BARE | {"start_soc": 0.9, "flaws": {"load": {"offset_v": -0.035}}}
    session = attempt([*CHARGE, "Rest for 1 min"], cell=cell(2.9), bench=bench, period_s=5).samples
    [row] = full_rows(session, load_cell(cell(2.9)))
    assert session.extra["true_soc"][row] == pytest.approx(1, abs=0.005)
    del session.meta["account"]  # as before runs looked at the cell at rest
    assert not len(full_rows(session, load_cell(cell(2.9))))
