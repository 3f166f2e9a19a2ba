import json
import re
from pathlib import Path

import pytest

from hil.errors import InputError
from hil.profile.load import load_profile
from hil.profile.planning.plan import plan
from hil.profile.sequence import MAX_STEPS
from hil.profile.step import Profile


@pytest.fixture
def load(tmp_path):
    def load(text, **settings):
        (tmp_path / "mine.yaml").write_text(text)
        return load_profile(tmp_path / "mine.yaml", "demo", settings)

    return load


def texts(profile):
    return [step.text for step in profile.steps]


def jumps(profile):
    return [[stop.jump for stop in step.stops] for step in profile.steps]


def test_loops_are_written_out_with_their_tags_and_periods(load):
    profile = load("""
        period_s: 2
        steps:
          - Rest for 30 s
          - repeat: 2
            tag: train
            period_s: 100 ms
            steps:
              - Charge at 500 mA for 1 min or until 4.2 V
              - {do: Rest for 1 min (5 s period), tag: pause}
    """)
    assert profile.name == "mine"
    assert [(s.value, s.tag, s.period_s) for s in profile.steps] == [
        (0, "", 2),
        *[(0.5, "train", 0.1), (0, "pause", 5)] * 2,
    ]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("[1 s, 2 min]", [1, 120]),
        ("0,5 s; 2 x 3 s", [0.5, 3, 3]),
        ("0.3 s to 0.1 s by 0.1 s", [0.3, 0.2, 0.1]),
        ("1 min to 200 s by 1 min", [60, 120, 180]),
    ],
)
def test_each(load, values, expected):
    profile = load(f"steps:\n- each: time\n  in: {values}\n  steps: [Rest for $time]")
    assert [step.duration_s for step in profile.steps] == expected


def test_a_condition_tells_a_value_from_its_negative(load):
    entry = "{do: Soak at $t for 1 s, when: $t is -5degC}"
    profile = load(f"steps:\n- each: t\n  in: [5 degC, -5 degC]\n  steps: [{entry}]")
    assert [step.value for step in profile.steps] == [-5]


def test_every_pass_of_an_outer_loop_leaves_to_its_own_end(load):
    profile = load("""
        steps:
          - repeat: 2
            steps:
              - repeat: 2
                until: min voltage
                steps: [Discharge at 1C for 1 min, Rest for 1 min]
              - Charge at 1C until max voltage
    """)
    assert jumps(profile) == [[4], [], [4], [], [None], [9], [], [9], [], [None]]
    assert Profile.from_dict(json.loads(json.dumps(profile.to_dict()))) == profile


def test_a_hold_goes_on_from_the_current_before_it(load):
    profile = load("""
        steps:
          - Charge at 1C until 4.2 V
          - Hold at 4.2 V until C/50
          - Hold at 4.2 V until C/50
          - {do: Hold at 4.2 V until C/50, limit: 300 mA}
    """)
    assert [step.current_limit_a for step in profile.steps] == [None, 2.5, 1.25, 0.3]


def test_an_include_takes_settings_and_a_tag(load, tmp_path):
    (tmp_path / "part.yaml").write_text("settings: {time: 1 s}\nsteps: [Rest for $time]")
    profile = load("""
        steps:
          - {include: part.yaml, with: {time: 7 s}}
          - {include: charge, tag: prepare}
    """)
    assert texts(profile)[0] == "Rest for 7 s"
    assert {step.tag for step in profile.steps[1:]} == {"prepare"}


SETTINGS = """
    settings:
      rate: 1C
      soc: 50%
      temperatures: [25 degC]
      cool: no
      form: {default: ev, choices: [ev, hybrid]}
    steps:
      - Discharge at $rate until $soc SOC
      - {each: t, in: $temperatures, steps: [Soak at $t for 1 s]}
      - {do: Rest for 1 s, when: $cool}
      - {do: Rest for 2 s, when: $form is not ev}
"""


def test_settings_take_text_or_python_values(load):
    profile = load(SETTINGS, RATE="2A", soc=0.3, temperatures=[-5, 10], cool=True, form="Hybrid")
    assert texts(profile) == [
        "Discharge at 2A until 30% SOC",
        "Soak at -5 degC for 1 s",
        "Soak at 10 degC for 1 s",
        "Rest for 1 s",
        "Rest for 2 s",
    ]
    assert load(SETTINGS, **profile.settings) == profile


@pytest.mark.parametrize("typed", ["5,25,45", "5C,25C,45C", "5 to 45 by 20", "5,0 °C; 25; 45"])
def test_ways_of_typing_temperatures(load, typed):
    assert [step.value for step in load(SETTINGS, temperatures=typed).steps[1:]] == [5, 25, 45]


def test_a_last_single_digit_in_a_list_of_temperatures_is_not_a_decimal(load):
    assert [step.value for step in load(SETTINGS, temperatures="25,-10,5").steps[1:]] == [
        25,
        -10,
        5,
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rat": "1C"}, "Did you mean 'rate'"),
        ({"rate": "2"}, "should be a current"),
        ({"rate": "1C for 1 s or"}, "the setting rate"),
        ({"rate": "5C"}, "discharge_current_max_a is 10 A"),
        ({"soc": "50"}, "should be a percentage"),
        ({"cool": "maybe"}, "yes or no"),
        ({"form": "phev"}, "Choose from ev, hybrid"),
        ({"temperatures": "22,5"}, "two ways"),
        ({"temperatures": "-20,5C"}, "two ways"),
        ({"max_discharge_current": "1A"}, "more than max_discharge_current"),
        ({"min_period": "2s", "max_period": "1s"}, "Swap them"),
        ({"seed": "-1"}, "whole number"),
    ],
)
def test_bad_settings_are_refused(load, settings, message):
    with pytest.raises(InputError, match=message):
        load(SETTINGS, **settings)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("Rest for $nothing", "$nothing is not under `settings`"),
        ("{repaet: 2, steps: [Rest for 1 s]}", "Did you mean 'repeat'"),
        ("{each: x, in: '1,2', steps: [Rest for $x s]}", "two ways"),
        ("{repeat: 2}", "add `steps`"),
        ("{repeat: 2.5, steps: [Rest for 1 s]}", "whole number"),
        ("{repeat: 2, each: x, steps: [Rest for 1 s]}", "does not go with"),
        ("{do: Rest for 1 s, until: 3 V}", "Put it in the sentence"),
        ("{do: Rest for 1 s, taper: true}", "can taper"),
        ("{do: Rest for 1 s, when: perhaps}", "`when` takes"),
        ("{do: Rest for 1 s, period_s: 0}", "greater than 0"),
        ("{repeat: 2, until: min voltage, steps: [Rest for 1 s]}", "no step of this loop"),
        ("{steps: [Charge at 1C for 1 s, Discharge at 1C for 1 s], until: 3 V}", "either side"),
        ("{include: hpcc}", "Did you mean 'hppc'"),
        ("{include: charge, with: {curent: 1C}}", "Did you mean 'current'"),
        ("{include: mine.yaml}", "include itself"),
        ("{drive_cycle: none.csv}", "is not a file"),
        ("", "has no value"),
        (f"{{repeat: {MAX_STEPS}, steps: [Rest for 1 s]}}", "the limit"),
        ("{repeat: 1e6, steps: [{repeat: 1e9, steps: [Rest for 1 s]}]}", "the limit"),
        ("{each: x, in: 1 to 1e9 by 1, steps: [Rest for 1 s]}", "the limit"),
        (
            "{each: x, in: 999 x 1, steps: [{each: y, in: 999 x 1, steps: [{do: a, when: no}]}]}",
            "the limit",
        ),
    ],
)
def test_a_bad_entry_is_refused_with_its_line(load, entry, message):
    with pytest.raises(InputError, match=rf"mine\.yaml, line 3: .*{re.escape(message)}"):
        load(f"steps:\n- Rest for 1 s\n- {entry}")


def test_the_manuals_examples_can_be_planned(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "profiles.md").read_text("utf-8")
    (tmp_path / "us06.csv").write_text(re.search(r"(?s)```csv\n(.*?)```", manual)[1])
    examples = re.findall(r"(?s)```yaml\n(.*?)```", manual)
    assert examples
    for example in examples:
        (tmp_path / "example.yaml").write_text(example)
        assert plan(tmp_path / "example.yaml", "demo").charge_out_ah > 0


def test_steps_as_pybamm_users_write_them():
    cycle = ("Discharge at 1/5C for 1 min", "Rest for 1 min")
    assert [step.value for step in load_profile([cycle] * 2, "demo").steps] == [-0.5, 0, -0.5, 0]
    assert len(load_profile(cycle[0], "demo").steps) == 1
    with pytest.raises(InputError, match="drive_cycle: FILE"):
        load_profile(["Run US06_A (A)"], "demo")
