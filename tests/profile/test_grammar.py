import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.cell import load_cell
from hil.errors import InputError
from hil.files.units import amount
from hil.profile.load import load_profile
from hil.profile.planning.plan import plan
from hil.profile.step import Stop

CELL = load_cell("panasonic-18650pf")

PYBAMM = [
    "Discharge at 1C for 10 seconds",
    "Discharge at C/20 until 2.5 V",
    "Charge at 200 mA for 45 minutes",
    "Charge at 0.5 C for 1 hr or until 4.2V",
    "Charge at 1e-1 A for 2 m",
    "Hold at 4.2 V until C/50",
    "Hold at 4200 mV until 50mA",
    "Discharge at 2 W for 30 s",
    "Charge at 500 mW for 30 sec",
    "Discharge at 4 Ohm for 5 min",
    "Rest for 1 hour (1 minute period)",
    "Rest until > 3.6 V",
]


def step(entry):
    (only,) = load_profile([entry], CELL).steps
    return only


def meaning(step):
    return step.kind, step.value, step.duration_s, step.stops, step.period_s


@pytest.mark.parametrize("text", PYBAMM)
def test_pybamm_reads_the_same(text):
    pybamm = pytest.importorskip("pybamm")
    theirs, ours = pybamm.step.string(text), step(text)
    factor = {"CRate": -2.9, "Current": -1, "Power": -1}.get(type(theirs).__name__, 1)
    assert ours.value == pytest.approx(factor * theirs.value)
    assert ours.duration_s == (theirs.duration if " for " in text else None)
    assert ours.period_s == (theirs.period or 1)
    scaled = [
        t.value * (2.9 if "rate" in type(t).__name__.lower() else 1) for t in theirs.termination
    ]
    assert [stop.value for stop in ours.stops] == pytest.approx(scaled)


@pytest.mark.parametrize(
    ("text", "stops"),
    [
        ("Charge at 1C until max voltage", [("voltage_v", True, 4.2)]),
        ("Discharge at 1C until 250 mAh", [("charge_ah", True, 0.25)]),
        ("Discharge at 1C until 10% moved", [("charge_ah", True, 0.29)]),
        ("Discharge at 1C until 3 V or 20 % SOC", [("voltage_v", False, 3), ("soc", False, 0.2)]),
        ("Charge at 1C until SOC above 80%", [("soc", True, 0.8)]),
        ("Discharge at 1C until 45 °C", [("temperature_c", True, 45)]),
        ("Rest until temperature < 30 degC", [("temperature_c", False, 30)]),
        ("Rest for 1 h or until settled", [("drift_v_per_s", False, 0.003 / 3600)]),
        ("Rest until settled to 6 mV/min", [("drift_v_per_s", False, 1e-4)]),
        ("Hold at max voltage until cutoff current", [("current_a", False, 0.05)]),
        ("Discharge at 10 W until 3.5 A", [("current_a", True, 3.5)]),
        ("Discharge at 2 Ohm until 1.5 A", [("current_a", False, 1.5)]),
    ],
)
def test_stops(text, stops):
    expected = tuple(Stop(quantity, up, pytest.approx(value)) for quantity, up, value in stops)
    assert step(text).stops == expected


@pytest.mark.parametrize(
    ("text", "current_a", "duration_s"),
    [
        ("discharge  AT 2C/3 for 1 h 30 min.", -2.9 * 2 / 3, 5400),
        ("Discharge at 0,5C for 100 ms", -1.45, 0.1),
        ("Charge at 500 µA for 1 day", 0.0005, 86400),
        ("Charge at up to 5C for 1 s", 2.9, 1),
        ("Charge at up to 75% of up to 1C for 1 s", 2.175, 1),
        ("Charge at standard current for 1 s", 1.45, 1),
        ("Discharge at maximum current until 3 V or for 2 min", -10, 120),
    ],
)
def test_currents_and_times(text, current_a, duration_s):
    assert (step(text).value, step(text).duration_s) == pytest.approx((current_a, duration_s))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Discharge at -1 A for 1 s", "above zero"),
        ("Hold at 1 A for 1 s", "`Hold` takes a voltage"),
        ("Charge at 4.2 V for 1 h", "names no current"),
        ("Charge at 4 Ohm for 1 h", "should be a current"),
        ("Rest until 3.6 V", "until > 3.6"),
        ("Restart for 1 s", "Did you mean 'Rest'"),
        ("Rest a while for 1 s", "Rest for 10 min"),
        ("Dischrage at 1C for 1 s", "Did you mean 'Discharge'"),
        ("Discharge at 1C", "say when it ends"),
        ("Discharge at 1 for 1 s", "should be a current"),
        ("Discharge at 1C for 10", "should be a time"),
        ("Discharge at 1C for 0 s", "above zero"),
        ("Discharge at C/0 for 1 s", "not a C-rate"),
        ("Discharge at 1,500 A for 1 s", "two ways"),
        ("Discharge at 1C for 1 s for 2 s", "twice"),
        ("Discharge at 1C until 2 W", "not a stop"),
        ("Discharge at 1C until 10%", "10% SOC` or `10% moved"),
        ("Discharge at 1C until 45C", "For a temperature, write degC"),
        ("Discharge at 1C until 3 V and 1 Ah", "Join stops with `or`"),
        ("Discharge at 1C until settled", "only a rest"),
        ("Discharge at 1C until > 4 V", "brings it to its end"),
        ("Discharge at 1C until 4.2 V", "end at once"),
        ("Discharge at 1C until 2 V", "outside the cell's range"),
        ("Hold at 4.3 V until C/50", "outside the cell's range"),
        ("Charge at 1C until 120% SOC", "from 0% to 100%"),
        ("Charge at 2C for 1 s", "5.8 A, and the cell's charge_current_max_a is 2.9 A"),
        ("Discharge at 30 W for 1 s", "can take 12 A"),
        ("Discharge at 0.1 Ohm for 1 s", "can take 42 A"),
        ("Discharge at 1 mOhm for 1 s", "can take 4200 A"),
        ("Soak at 80 degC for 1 h", "outside the cell's range"),
        ("Soak at 60 degC for 1 h", "the cell's limit"),
        ("Rest for 1 s - Rest for 2 s", "Line up"),
    ],
)
def test_unsafe_and_unclear_steps_are_refused(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        step(text)


NUMBERS = st.integers(1, 2900)
SPACES = st.sampled_from(["", " ", "  "])
CASES = st.sampled_from([str, str.upper, str.lower, str.title])


@given(st.booleans(), NUMBERS, NUMBERS, st.integers(2600, 4100), SPACES, CASES)
def test_units_spaces_and_case_do_not_change_a_step(charges, ma, seconds, mv, gap, case):
    verb = "Charge" if charges else "Discharge"
    expected = ("current", (ma if charges else -ma) / 1000, seconds)
    small = step(case(f"{verb} at {ma}{gap}mA for {seconds * 1000}{gap}ms or until {mv}{gap}mV"))
    large = step(f"{verb} at {ma / 1000}{gap}A for {seconds}{gap}s or until {mv / 1000}{gap}V")
    assert (
        meaning(small) == meaning(large) == (*expected, (Stop("voltage_v", charges, mv / 1000),), 1)
    )


def phrases(text):
    return st.sampled_from(text.split("|"))


VALUES = phrases(
    "1C|C/3|5C|up to 9C|2.9 A|-1 A|0 A|1e400 A|1e-300 A|4.2 V|3.7 V|9 V|5 W|99 W|2 Ohm|25 degC|50%"
    "|max current|standard current|up to 50% of 2C|min voltage|max voltage|cutoff current|settled"
    "|50% SOC|1 Ah|5% moved|> 3.5 V|< 3.5 V|< 20 degC|10 s|1 h|,|"
)
TIMES = phrases("|for 10 s|for 1 h|for 3 V")
STOPS = st.lists(VALUES.map("or until {}".format), max_size=2).map(" ".join)


@settings(max_examples=500)
@given(st.tuples(phrases("Charge at|Discharge at|Hold at|Soak at"), VALUES, TIMES, STOPS))
@pytest.mark.filterwarnings("ignore::hil.errors.HilWarning")
@pytest.mark.slow
def test_any_sentence_is_refused_or_within_the_limits(parts):
    try:
        planned = plan([" ".join(parts)], CELL, 0.5)
    except InputError as error:
        assert str(error).lower().startswith("profile")
        return
    (only,) = planned.profile.steps
    assert planned.charge_max_a <= 2.9 + 1e-9 and planned.discharge_max_a <= 10 + 1e-9
    assert 0 <= planned.duration_s < float("inf")
    assert step(only.text).value == pytest.approx(only.value, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1 MOhm", 1e6), ("1MΩ", 1e6), ("1 mOhm", 1e-3), ("2 MW", 2e6), ("500 MA", 0.5), ("5 M", 300)],
)
def test_mega_is_not_milli(text, value):
    assert amount(text).value == value
