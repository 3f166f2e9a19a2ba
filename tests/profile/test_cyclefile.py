import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.profile.drive_cycle.table import MAX_ROWS
from hil.profile.load import load_profile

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
        ("0,-9\n30,4\n90,-16\n1200,0", "peak: 0.8C"),
    ],
)
def test_ways_of_saving_one_cycle(cycle, text, options):
    assert cycle(text, options) == ((0, 30, 90, 1200), (-1.125, 0.5, -2))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(cycle, encoding):
    assert cycle("Prüfung\xa01\n" + CLEAN, encoding=encoding) == cycle(CLEAN)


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
        (CLEAN, "unit: mA", "says that its current is in A"),
        ("time_s,current_a\n0,-1,5\n10,0,0", "", "line 2: expected 2 values, not 3"),
        ("time_s;current_a\n0;-1,125\n10;0", "", "line 2: -1,125 can be read two ways"),
        ("time_s;current_a\n0;-1,5\n1.200;0", "", "line 3: 1.200 has a point"),
        (CLEAN.replace("0,-1.125", "n/a,-1.125"), "", "line 2: 'n/a' is not a number"),
        (CLEAN.replace("30,", "#VALUE!,"), "", "line 3: '#VALUE!' is not a number"),
        (CLEAN.replace("0.5", "nan"), "", "line 3: 'nan' is not a number"),
        (CLEAN.replace("0.5", ""), "", "line 3: expected 2 values"),
        (CLEAN.replace("90", "20"), "", "line 4: time runs backwards"),
        ("time_s,power_w\n" + BODY, "unit: A", "one of current"),
        ("time_us,current_a\n" + BODY, "", "unit of 'time us' is not known"),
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
def test_any_cycle_reads_back(cycle, milliamps, marks, newline):
    separator, decimal = marks
    rows = [("time_s", "current_a")]
    rows += [(str(k / 2), str(value / 1000)) for k, value in enumerate([*milliamps, 0])]
    text = newline.join(separator.join(x.replace(".", decimal) for x in row) for row in rows)
    times = tuple(k / 2 for k in range(len(milliamps) + 1))
    assert cycle(text, "positive: charge") == (times, tuple(value / 1000 for value in milliamps))
