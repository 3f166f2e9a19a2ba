"""Files whose headings mislead, and results that physics rules out."""

import io
import pickle
import zipfile
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from hil.errors import InputError
from hil.files.units import split_heading
from hil.importers.options import in_worker


@pytest.fixture(scope="module")
def plain(cycle):
    return {
        "Time (s)": cycle.time_s,
        "Current (A)": cycle.current_a,
        "Voltage (V)": cycle.voltage_v,
    }


def decoys(cycle):
    """Headings that real testers write, with values such as they hold."""
    time, current, voltage, ones = cycle.time_s, cycle.current_a, cycle.voltage_v, np.ones(60)
    energy_wh = np.cumsum(np.abs(current * voltage)) / 120
    hiss = np.random.default_rng(0).normal(0, 1, 60)
    kinds = [
        ("Test|Cycle|Rack|IERange|I Range|half cycle|Cycle C|ReasonCode", 7 * ones),
        ("Data_Point|Pt|Rec#|Index|Record ID", np.arange(60)),
        ("Energy/W.h|Energy_W.h|Energy W h|Watt-hr|Charge Capacity (mWh)|E (Wh)", energy_wh),
        ("Load On Time (Seconds)|Cycle Charge Time (Seconds)", np.cumsum(current != 0) * 30),
        ("Pulse width (s)|Period (ms)|Sample time (s)|Duration (s)", 10 * ones),
        ("Step Time (s)|Relative Time(Sec)|step time/s", cycle.step_time_s),
        ("Remaining time (min)|Time left (s)", time[::-1]),
        ("SoC|SOC (%)|DoC|Global Soc(%)|Efficiency/%|Humidity", 80 + 40 * cycle.charge_ah),
        ("VoC|Open Circuit Voltage 1 (V)|OCV (V)", 3.9 + 0.3 * cycle.charge_ah),
        ("dQ/C|Q (C)", 3600 * np.diff(cycle.charge_ah, prepend=0)),
        ("Capacitance charge/µF|Re(C)/nF|Phase(C)/deg|Cs/µF|Rate (C)|C-rate", 20 + current),
        ("Power (W)|Pwr|P/W|Internal_Resistance(Ohm)|dV/dt(V/s)|Im(Z)/Ohm", current * voltage),
        ("SupplyVolts|Sig (V)|Ach (V)|Aux_Voltage_1(V)|Analog IN 1/V|Vcc (V)", 5 + hiss / 100),
        ("Vu (V)|Ece/V|50% DoD (mV)|Ewe/V|Cell2Volts", 0 * ones),
        ("Set Voltage (V)|Voltage (set)|Voltage Limit (V)|control/V", 4.2 * ones),
        ("Voltage_load|Shunt (mV)|Sense (V)", np.abs(current)),
        ("SetAmps|control/mA|SupplyAmps|Current (limit)|Current density (mA/cm2)", 0.4 * current),
        ("|Fan (A)|Station Temperature (°C)|Warm Temp setting(?)|Temp rise (K)", 3 + hiss / 100),
        ("Battery Temp (Raw)|Temp ADC", 0.2 + time / 30_000),
        ("CDS Temperature1(?)|Temp 2 (°C)", -65 * ones),
        ("Aux_Temperature_3(C)|Ambient (°C)|T1", 0 * ones),
        ("Thermocouple 4 (°C)", 40 + 30 * hiss),
    ]
    return {name: values for names, values in kinds for name in names.split("|") if name}


TIMES = ["Time (s)", "Total Time (Seconds)", "time/s", "Test (Sec)", "t_s", "logger_time_s"]
CURRENTS = ["Current (A)", "I/A", "Amps", "Im (A)", "batt_current_a", "Strom [A]"]
VOLTAGES = ["Voltage (V)", "<Ewe>/V", "Volts", "Vf (V)", "batt_voltage_v", "Cell (V)"]
TEMPERATURES = [None, "Temperature (°C)", "Thermocouple (°C)", "Surface [C]", "MTV T5(?)"]


@pytest.mark.slow
@settings(max_examples=100)
@given(
    names=st.tuples(*map(st.sampled_from, (TIMES, CURRENTS, VOLTAGES, TEMPERATURES))),
    dated=st.booleans(),
    random=st.randoms(use_true_random=True),
)
def test_decoys_never_make_a_wrong_recording(read, lines, cycle, names, dated, random):
    time = cycle.dates("%Y-%m-%d %T") if dated else cycle.time_s
    true = zip(names, (time, cycle.current_a, cycle.voltage_v, cycle.temperature_c), strict=True)
    columns = [entry for entry in true if entry[0]]
    columns += random.sample(list(decoys(cycle).items()), random.randint(1, 12))
    random.shuffle(columns)
    try:
        recording = read(lines(dict(columns)))
    except InputError as error:
        assert "could be any of" in str(error)
        return
    cycle.check(recording)
    np.testing.assert_allclose(recording.temperature_c, cycle.temperature_c if names[3] else np.nan)


@pytest.mark.slow
def test_no_single_decoy_displaces_or_blocks_a_plain_column(read, lines, cycle, plain):
    for name, values in decoys(cycle).items():
        recording = read(lines({name: values} | plain))
        cycle.check(recording)
        assert np.isnan(recording.temperature_c).all(), name


@pytest.mark.parametrize(
    ("text", "name", "unit"),
    [
        ("Energy/W.h", "Energy", "W.h"),
        ("Charge_A_h", "Charge", "A_h"),
        ("Phase(C)/deg", "Phase(C)", "deg"),
        ("Q charge/discharge/mA.h", "Q charge/discharge", "mA.h"),
        ("Capacity/mAh/g", "Capacity", "mAh/g"),
        ("SoC", "SoC", ""),
        ("TempC", "Temp", "C"),
        ("current_A_25degC", "current", "A"),
        ("Current at 25 C", "Current", ""),
        ("Time (s) 1 h cycle", "Time   1 h cycle", "s"),
    ],
)
def test_a_unit_counts_only_where_it_is_written_as_one(text, name, unit):
    assert split_heading(text) == (name, unit)


def test_a_column_with_its_unit_beats_one_without(read, lines, cycle, plain):
    cycle.check(read(lines({"Current": cycle.current_a * 1000} | plain)))


@pytest.mark.parametrize("level", [0, 4.2])
def test_a_dead_voltage_gives_way_to_one_that_answers(read, notes, lines, cycle, plain, level):
    columns = plain | {"Voltage (V)": np.full(60, level), "Terminal (V)": cycle.voltage_v}
    cycle.check(recording := read(lines(columns)))
    assert 'Left out "Voltage (V)"' in notes(recording, "repairs")


def test_a_relative_time_that_never_restarts(read, lines, cycle, plain):
    columns = {"Step": cycle.step, "System Time": cycle.dates("%F %T"), "Relative Time(s)": 0}
    columns |= plain | {"Relative Time(s)": cycle.time_s}
    del columns["Time (s)"]
    cycle.check(read(lines(columns)))


def test_a_coarse_date_number_makes_no_pauses(read, lines, cycle, plain):
    recording = read(lines(plain | {"date_stamp": np.round(45730.38 + cycle.time_s / 86400, 2)}))
    cycle.check(recording)
    assert not recording.events


@pytest.mark.parametrize(
    ("heading", "factor", "message"),
    [("Time (s)", 0, "no time that advances"), ("Voltage (V)", 0, "is 0 on every row")],
)
def test_impossible_recordings_are_refused(read, lines, plain, heading, factor, message):
    with pytest.raises(InputError, match=message):
        read(lines(plain | {heading: plain[heading] * factor}))


@pytest.mark.parametrize(
    ("heading", "factor", "message"),
    [
        ("Time (s)", 3600, "rows lie 30 h"),
        ("Current (A)", 1000, "reaches 2400 A"),
        ("Voltage (V)", -1, "is negative"),
        ("Voltage (V)", np.arange(60) != 20, "ranges from 0 to"),
    ],
)
def test_unlikely_results_are_warned_of(read, notes, lines, plain, heading, factor, message):
    assert not notes(read(lines(plain)), "warnings")
    assert message in notes(read(lines(plain | {heading: plain[heading] * factor})), "warnings")


def test_a_row_of_totals_is_no_sample(read, notes, lines, cycle, plain):
    totals = {name: np.append(values, values.sum()) for name, values in plain.items()}
    cycle.check(recording := read(lines({"Note": [""] * 60 + ["Total"]} | totals)))
    assert "line 62" in notes(recording, "repairs")


def test_a_voltage_that_runs_on_after_the_current_is_no_sample(read):
    rows = [f"{n},0.13,{3.5 + n / 100}" for n in range(20)]
    assert len(read(["Time (s),Current (A),Voltage (V)", *rows, "20,0,3.95"])) == 20
    assert len(read(["Time (s),Current (A),Voltage (V)", *rows, "20,0,3.3"])) == 21


def test_a_small_charge_before_unsigned_pulses(read, lines):
    taper = np.maximum(2 * 0.7 ** np.arange(30), 0.2)
    current = np.concatenate([[0], taper, *[[0] * 8 + [-3] * 10] * 4, [0] * 8])
    charge = np.cumsum(np.append(0, current[:-1])) / 360
    voltage = 3.2 + np.where(charge > 0, 3, 0.5) * charge + 0.02 * current
    columns = {"Time(S)": np.arange(len(current)) * 10, "Cur(A)": abs(current), "Vol(V)": voltage}
    np.testing.assert_allclose(read(lines(columns)).current_a, current)


@pytest.mark.parametrize(("mode", "sign"), [("C-CV", 1), ("D-CC", -1)])
def test_zketech_says_its_direction_above_the_table(read, mode, sign):
    rows = [f"{2 * n},0.10,3.300" for n in range(9)]
    recording = read([f"Mode:{mode}  0.10A  3.30V", "Time(S),Cur(A),Vol(V)", *rows])
    assert set(recording.current_a) == {sign * 0.1}


def test_counters_that_restart_where_logging_slows(read, notes):
    rows = ["1,0,0,4,0,0", "1,10,0,4,0,0"]
    rows += [f"2,{10 + s},3,4.12,{3 * s / 3600},0" for s in (2, 4, 6, 8, 10)]
    rows += [f"3,{20 + s},-1,3.9,0,{s / 3600}" for s in (100, 200, 300)]
    rows += [f"4,{320 + s},0,3.95,0,0" for s in (10, 20)]
    recording = read(["Step,Time_s,Current_A,Voltage_V,Chg_Cap_Ah,DChg_Cap_Ah", *rows])
    assert recording.charge_ah[-1] * 3600 == pytest.approx(30 - 300)
    assert "-0.075 Ah net" in notes(recording, "understood")


@pytest.mark.parametrize("steady_rows", [0, 30])
def test_phases_that_are_logged_at_their_ends(read, lines, steady_rows):
    lengths = np.array([1.0] * steady_rows + [4, 0.5] * 60)
    current = np.array([-1.0] * steady_rows + [-2, -0.1] * 60)
    charge = np.cumsum(current * lengths) / 3600
    columns = {"Time (s)": np.cumsum(lengths), "Current (A)": current, "Capacity (Ah)": charge}
    recording = read(lines(columns | {"Voltage (V)": 4 + charge + 0.04 * current}))
    np.testing.assert_allclose(recording.charge_ah, charge - charge[0], atol=1e-9)


def test_a_short_pulse_is_not_taken_for_hours(read, lines):
    voltage = np.append(np.linspace(3.1, 2.62, 6), np.linspace(2.6, 2.3, 19))
    columns = {"Time": np.arange(25) * 0.03, "Current": [0] + [-7] * 24, "Voltage": voltage}
    assert read(lines(columns)).time_s[-1] == pytest.approx(0.72)


def layouts(cycle, lines):
    time, current, voltage = cycle.time_s, cycle.current_a, cycle.voltage_v
    heat, same = cycle.temperature_c, lambda value: [value] * 60
    pec = {"Test": same(42), "Cell": same(1), "Step": cycle.step, "Cycle": same(1)}
    pec |= {"Total Time (Decimal Hours)": time / 3600, "Real Time": cycle.dates("%m/%d/%Y %T")}
    pec |= {"Voltage (mV)": voltage * 1e3, "Current (mA)": current * 1e3}
    pec |= {"Station Temperature (°C)": same(31), "Cell surface temperature (°C)": heat}
    gamry = {"": same(""), "Pt": range(60), "T": time, "Vf": voltage, "Im": current}
    gamry = lines(gamry | {"Vu": same(0), "Sig": current, "Temp": heat}, "\t")
    rest = ["OCVCURVE\tTABLE\t1", "\tPt\tT\tVf\tVm", "\t#\ts\tV vs. Ref.\tV", "\t0\t1\t3.9\t3.9"]
    keithley = {"Reading": voltage, "Unit": same("Volt DC"), "Range Digits": same(20)}
    keithley |= {"Origin": same("Main"), "Value": current, "Unit ": same("Amp DC")}
    late = {"Date": cycle.dates("%m/%d/%Y"), "Time": cycle.dates("%T")}
    late["Fractional Seconds"] = same(".250000000")
    labview = {"X_Value": time, "Untitled": voltage * 1e3, "Untitled 1": current, "TC": heat}
    novonix = {"Run Time (h)": time / 3600, "Current (A)": current, "Potential (V)": voltage}
    maccor = {"Rec#": range(60), "Cycle C": same(1), "Amps": current, "Volts": voltage}
    maccor["Test Time"] = [f":0:{clock[:8]}" for clock in cycle.clock()]
    return {
        "PEC": ["Test:,42", "#RESULTS CHECK", *lines(pec)],
        "Gamry": ["EXPLAIN", *rest, gamry[0], "\t#\ts\tV vs. Ref.\tA\tV\tV\tdeg C", *gamry[1:]],
        "Keithley": ["Style,Standard", "Append Mode,1", *lines(keithley | late)],
        "Keithley, relative": lines(keithley | {"Relative Time": time}),
        "LabVIEW": ["Y_Unit_Label\tmV\tAmps\tDeg C", "***End_of_Header***", *lines(labview, "\t")],
        "Novonix, quoted": ["[Data]", *(f'"{line}"' for line in lines(novonix))],
        "Maccor, days": lines(maccor),
    }


def test_testers_are_known_by_their_signatures(read, notes, lines, cycle):
    for name, content in layouts(cycle, lines).items():
        cycle.check(recording := read(content))
        assert f"{name.partition(',')[0]} columns" in notes(recording, "understood")
        assert not notes(recording, "warnings"), name
        heated = name in ("PEC", "Gamry", "LabVIEW")
        np.testing.assert_allclose(
            recording.temperature_c, cycle.temperature_c if heated else np.nan
        )


def test_a_header_may_recur_with_its_preamble_or_its_units(read, lines, cycle):
    columns = {"X_Value": cycle.time_s, "Voltage": cycle.voltage_v, "Current": cycle.current_a}
    header, *rows = lines(columns, "\t")
    above = ["Samples\t4\t4", "Y_Unit_Label\tVolts\tAmps", "Delta_X\t30\t30", header]
    cycle.check(read([line for k in range(0, 60, 4) for line in above + rows[k : k + 4]]))
    columns = {"Pt": range(60), "T": cycle.time_s, "Vf": cycle.voltage_v, "Im": cycle.current_a}
    header, *rows = lines(columns, "\t")
    above = ["CURVE\tTABLE", header, "#\ts\tV\tA"]
    cycle.check(read(above + rows[:25] + above + rows[25:]))


def test_a_setting_as_wide_as_the_rows_does_not_begin_them(read, lines, cycle):
    rest = {"Pt": range(60), "T": cycle.time_s, "Vf": 3.7 + cycle.time_s / 1e6}
    header, *rows = lines(rest, "\t")
    recording = read(["LIMITS\t2.5\t4.2", "CURVE\tTABLE", header, "#\ts\tV vs. Ref.", *rows])
    np.testing.assert_allclose(recording.voltage_v, rest["Vf"])
    assert not recording.current_a.any()


def test_fractional_seconds_complete_any_clock(read, lines, cycle, plain):
    time = np.arange(60) ** 1.1 / 4
    rest = {"Fractional Seconds": time % 1} | plain
    del rest["Time (s)"]
    ambiguous = {"Date": ["03/04/2025"] * 60, "Time": [f"13:53:{s:02.0f}" for s in time // 1]}
    for whole in ({"Seconds": 1.7e9 + time // 1}, {"Seconds": time // 1}, ambiguous):
        np.testing.assert_allclose(read(lines(whole | rest)).time_s, time, atol=1e-6)


@pytest.mark.parametrize(("name", "rate"), [("millis", 1e3), ("micros", 1e6)])
def test_a_timer_of_32_bits_may_overflow(read, lines, cycle, plain, name, rate):
    columns = {name: (cycle.time_s - 400) * rate % 2**32} | plain
    del columns["Time (s)"]
    cycle.check(read(lines(columns)))


def test_microvolts_and_microamperes_are_suggested(read, suggested, lines, cycle):
    table = lines(
        {"time_s": cycle.time_s, "voltage": cycle.voltage_v * 1e6, "current": cycle.current_a * 1e6}
    )
    with pytest.raises(InputError) as error:
        read(table)
    cycle.check(read(table, **suggested(error)))


def test_a_current_with_a_unit_outranks_a_better_name_with_none(read, lines, cycle, plain):
    columns = {"Current": cycle.current_a * 50, "I / mA": cycle.current_a * 1e3} | plain
    del columns["Current (A)"]
    cycle.check(read(lines(columns)))


def test_tenths_of_a_degree_are_not_taken_for_kelvin(read, notes, lines, cycle, plain):
    table = lines(plain | {"temp": np.round(cycle.temperature_c * 10)})
    assert np.isnan((recording := read(table)).temperature_c).all()
    assert "--unit" in notes(recording, "repairs")
    assert read(table, units={"temperature": "K"}).temperature_c[0] == pytest.approx(-23.15)
    kelvin = read(lines(plain | {"temp": cycle.temperature_c + 273.15}))
    np.testing.assert_allclose(kelvin.temperature_c, cycle.temperature_c)


def test_a_charger_s_probe_outranks_its_own_temperature(read, lines, cycle, plain):
    others = {"Cell rate (C)": cycle.current_a / 2, "Int Temp [°C]": cycle.temperature_c + 14}
    recording = read(lines(plain | others | {"Ext Temp [°C]": cycle.temperature_c}))
    np.testing.assert_allclose(recording.temperature_c, cycle.temperature_c)


def test_a_column_of_units_must_not_change(read, lines, cycle):
    milli = cycle.current_a > 0
    header, *rows = lines(
        {
            "Time (s)": cycle.time_s,
            "Voltage (V)": cycle.voltage_v,
            "Reading": np.where(milli, 1000, 1) * cycle.current_a,
            "Unit": ["mA" if small else "A" for small in milli],
        }
    )
    with pytest.raises(InputError, match="Split the file"):
        read([header, *rows])
    cycle.check(read([header, *rows[:35]], [header, *rows[35:]]))


def test_a_meter_s_setting_is_not_suggested_as_the_current(read, lines, cycle):
    table = lines({"Time (s)": cycle.time_s, "Volts": cycle.voltage_v, "Digits": [6.5] * 60})
    with pytest.raises(InputError, match="current=none"):
        read(table)
    assert not read(table, columns={"current": "none"}).current_a.any()


def test_one_refusal_gives_every_flag(read, suggested, lines, cycle):
    columns = {"Time": cycle.time_s * 1000 / 3, "Left I": cycle.current_a * 1000}
    columns |= {"Right I": cycle.current_a * 999, "Left (V)": cycle.voltage_v}
    table = lines(columns | {"Right (V)": cycle.voltage_v + 0.01})
    with pytest.raises(InputError, match=r"voltage could be(.|\n)*current could be") as error:
        read(table)
    recording = read(table, **suggested(error))
    np.testing.assert_allclose(recording.time_s, cycle.time_s / 3)
    np.testing.assert_allclose(recording.current_a, cycle.current_a)


def test_options_reach_any_call_inside_their_block(write, lines, cycle, plain):
    path = write(lines(plain))
    with hil.import_options(temperature_c=-5, units={"current": "mA"}):
        assert hil.summarize(path)["temperature_max_c"] == -5
        assert hil.import_files(path, temperature_c=7).current_a.min() == pytest.approx(-0.0024)
        task = pickle.dumps(in_worker(partial(hil.summarize, path)))
    assert pickle.loads(task)()["temperature_max_c"] == -5
    assert np.isnan(hil.load_recording(path).temperature_c).all()


def test_a_stated_temperature_replaces_no_measured_one(read, notes, lines, cycle, plain):
    table = lines(plain | {"Temperature (°C)": cycle.temperature_c})
    recording = read(table, temperature_c=5)
    np.testing.assert_allclose(recording.temperature_c, cycle.temperature_c)
    assert "--column temperature=none" in notes(recording, "warnings")
    assert set(read(table, temperature_c=5, columns={"temperature": "none"}).temperature_c) == {5}


def test_a_neware_file_is_known_whatever_its_name(read, write, monkeypatch, cycle, plain):
    fastnda, polars = pytest.importorskip("fastnda"), pytest.importorskip("polars")

    def by_extension(path):
        assert (path.suffix, path.read_bytes()) == (".nda", b"NEWARE records")
        return polars.DataFrame(plain)

    monkeypatch.setattr(fastnda, "read", by_extension)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("cell.nda", b"NEWARE records")
    cycle.check(read(write(b"NEWARE records", ".bak")))
    cycle.check(read(write(packed.getvalue(), ".zip")))
