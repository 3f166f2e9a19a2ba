import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import load_cell, load_recording, plan, run
from hil.errors import InputError
from hil.profile.drive_cycle.table import MAX_ROWS
from hil.profile.load import load_profile
from hil.profile.step import Profile

DEMO = load_cell("demo")
BODY = "0,-1.125\n30,0.5\n90,-2\n1200,0\n"
CLEAN = "time_s,current_a\n" + BODY


@pytest.fixture(scope="module")
def cycle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cycles")

    def load(text, options="", encoding="utf-8"):
        (folder / "cycle.csv").write_bytes(text.encode(encoding))
        (folder / "profile.yaml").write_text(f"steps:\n- {{drive_cycle: cycle.csv, {options}}}")
        (step,) = load_profile(folder / "profile.yaml", "demo").steps
        return step.table_time_s, step.table_current_a

    return load


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CLEAN, ""),
        (CLEAN.replace("\n", ",,\r\n") + ",,,\r\n", ""),
        ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ","), ""),
        (CLEAN.replace(",", "\t").replace(".", ","), ""),
        ("Time [s]  Current [A]\n" + BODY.replace(",", "   "), ""),
        ('"Test Time / s","Current / A"\n"0","-1,125"\n"30","0,5"\n"90","-2"\n"1200","0"', ""),
        ("My cycle, second try\n\nTime, Current\n(s), (A)\n" + BODY, ""),
        ("time,current_a\ns,\n" + BODY, ""),
        ("Zeit [s];Strom [A]\n" + BODY.replace(",", ";"), ""),
        ("I (mA),Volts,t (min)\n-1125,3,0\n500,3,0.5\n-2e3,3,1.5\n0,3,20", ""),
        ("TimeMs,CurrentA\n5000,-1.125\n35000,.5\n95000,−2\n1205000,0", ""),
        ("time,C-rate\n0:00:00,-0.45\n0:00:30,0.2\n0:01:30,-0.8\n0:20:00,0", ""),
        ("t,amps\n0,-1.125\n15,-1.125\n30,-1.125\n30,0.5\n# brake\n90,-2\n1200,-2", ""),
        (
            "# US06, scaled\n# Time [s],Current [A]\n0,1.125\n30,-0.5\n90,2\n1200,0",
            "positive: discharge",
        ),
        ("# US06, scaled\n" + BODY, "unit: A"),
        ("Time (s) 1 h cycle,Current (A) at 25C\n" + BODY, "unit: A"),
        ("time_s,current_A_25degC\n" + BODY + "```\n", ""),
        ("time_s,current_a,power_w\n" + BODY.replace("\n", ",1\n"), ""),
        ("time,current\n0 s,-1125 mA\n30 s,500mA\n90 s,-2000 mA\n1200 s,0", ""),
        ("0,-9\n30,4\n90,-16\n1200,0", "peak: 0.8C"),
    ],
)
def test_ways_of_saving_one_cycle(cycle, text, options):
    assert cycle(text, options) == ((0, 30, 90, 1200), (-1.125, 0.5, -2))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(cycle, encoding):
    assert cycle("Prüfung\xa01\n" + CLEAN, encoding=encoding) == cycle(CLEAN)


@pytest.mark.parametrize(
    ("header", "options", "watts"),
    [
        ("# time [s],Power [kW]", {"peak": "8 W"}, 4),
        ("time_s,power_w", {}, 1),
        ("t,P", {"unit": "mW"}, 1e-3),
        ("time,Power (%)", {"peak": "1C"}, 2.5 * DEMO.voltage_min_v / 2),
        ("", {"peak": "8 W"}, 4),
    ],
)
def test_a_cycle_of_power_stays_power(tmp_path, header, options, watts):
    (path := tmp_path / "cycle.csv").write_text(f"{header}\n{BODY}")
    planned = plan([{"drive_cycle": str(path), **options}], DEMO, 0.9)
    (step,) = Profile.from_dict(planned.profile.to_dict()).steps
    assert step.table_power_w == pytest.approx([-1.125 * watts, 0.5 * watts, -2 * watts])
    assert planned.discharge_power_max_w == pytest.approx(2 * watts)
    assert planned.discharge_max_a == pytest.approx(2 * watts / DEMO.voltage_min_v)
    assert planned.charge_in_ah == pytest.approx(0.5 * watts / 3.7 / 60, rel=0.05)


@pytest.mark.slow
def test_a_cycle_of_power_is_played_as_power(tmp_path):
    (path := tmp_path / "cycle.csv").write_text("time_s,power_w\n0,-4\n5,3\n10,-10\n600,0")
    run([{"drive_cycle": str(path)}], DEMO, "sim", tmp_path / "run.h5", confirm=None)
    recording = load_recording(tmp_path / "run.h5")
    power_w = recording.voltage_v * recording.current_a
    assert np.interp([3, 8, 13, 590], recording.time_s, power_w) == pytest.approx(
        [-4, 3, -10, -10], rel=0.01
    )
    assert np.interp(590, recording.time_s, recording.current_a) < 1.02 * np.interp(
        13, recording.time_s, recording.current_a
    )


def test_a_header_can_give_the_direction(cycle):
    assert cycle("time_s,discharge current (A)\n0,1\n5,0")[1] == (-1,)


def test_a_peak_with_up_to_scales_the_whole_cycle_to_the_tighter_limit(cycle):
    assert cycle("0,-2\n30,1\n40,0", "peak: up to 10C")[1] == (-5, 2.5)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time_s,current_a\n0,1\n5,0", "", "Add `positive: discharge`"),
        ("time_s,current_a\n0,1\n5,-1\n10,0", "", "which way"),
        ("time,current\n" + BODY, "", "Add `unit: A`"),
        ("time_s,current_x10_a\n" + BODY, "", "Give its size with `peak`"),
        ("Time (s),Power per kg (W)\n" + BODY, "", "Give its size with `peak`"),
        (CLEAN, "unit: mA", "says that its current is in A"),
        ("time_s,current_a\n0,-1,5\n10,0,0", "", "line 2: expected 2 values, not 3"),
        ("time_s;current_a\n0;-1,125\n10;0", "", "line 2: -1,125 can be read two ways"),
        ("time_s;current_a\n0;-1,5\n1.200;0", "", "line 3: 1.200 has a point"),
        (CLEAN.replace("0,-1.125", "n/a,-1.125"), "", "line 2: 'n/a' is not a number"),
        (CLEAN.replace("30,", "#VALUE!,"), "", "line 3: '#VALUE!' is not a number"),
        (CLEAN.replace("0.5", "nan"), "", "line 3: 'nan' is not a number"),
        (CLEAN.replace("0.5", ""), "", "line 3: column 2 is empty"),
        (CLEAN.replace("90", "20"), "", "line 4: time runs backwards"),
        ("time_s,power_w\n" + BODY, "unit: A", "its power is in W"),
        ("# time [s],Power [kW]\n" + BODY, "unit: A", "its power is in kW"),
        ("# time [s],Power\n" + BODY, "unit: A", "its power is in another unit"),
        ("# time [s],Power [kW]\n" + BODY, "", "up to 2000 W can take .* with `peak`"),
        ("# time [s],Speed [km/h]\n" + BODY, "unit: A", "one of current or power"),
        ("time_s,Power (A)\n" + BODY, "", "given in A. State one unit of power"),
        ("time_s,Current (V)\n" + BODY, "unit: A", "given in V"),
        ("time_s,current_mA (A)\n" + BODY, "", "given in A and mA"),
        ("time_s,C-rate (A)\n" + BODY, "", "given in A and C"),
        ("Minutes (s),current_a\n" + BODY, "", "given in min and s"),
        (CLEAN.replace("0.5", "500 mA"), "", "given in A and mA"),
        ("time_s,Current (A/m2)\n" + BODY, "unit: A", "is in A/m2"),
        ("time_s,Current (10 mA)\n" + BODY, "", "Give its size with `peak`"),
        ("time_s,Current 25 C\n" + BODY, "", "does not give its unit"),
        ("time_s,power\n" + BODY, "", "Add `unit: W`"),
        (CLEAN, "peak: 5 W", "holds a current"),
        ("time_ticks,current_a\n" + BODY, "", "unit of 'time_ticks' is not known"),
        ("Time 1 h,current_a\n" + BODY, "", "unit of 'Time 1 h' is not known"),
        ("time_s,current_a\n0,-1", "", "moves no charge"),
        ("time_s,current_a\n", "", "no rows"),
        (CLEAN.replace("-2", "-20"), "", "scale a drive cycle with `peak`"),
        (CLEAN, "cyclic: true", "say when it ends"),
        (CLEAN, "for: 1 h", "Add `cyclic: true`"),
        pytest.param("0,-1\n" * (MAX_ROWS + 200), "", "the limit", id="rows"),
    ],
)
def test_unclear_cycles_are_refused(cycle, text, options, message):
    with pytest.raises(InputError, match=message):
        cycle(text, options)


@given(
    st.lists(st.integers(-9000, 2500).filter(bool), min_size=1, max_size=8, unique=True),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" , ", "."), ("  ", ".")]),
    st.sampled_from(["\n", "\r\n"]),
)
@pytest.mark.slow
def test_any_cycle_reads_back(cycle, milliamps, marks, newline):
    separator, decimal = marks
    rows = [("time_s", "current_a")]
    rows += [(str(k / 2), str(value / 1000)) for k, value in enumerate([*milliamps, 0])]
    text = newline.join(separator.join(x.replace(".", decimal) for x in row) for row in rows)
    times = tuple(k / 2 for k in range(len(milliamps) + 1))
    assert cycle(text, "positive: charge") == (times, tuple(value / 1000 for value in milliamps))
