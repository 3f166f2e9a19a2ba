"""The built-in profiles."""

import numpy as np
import pytest

from hil.cell import load_cell
from hil.errors import InputError
from hil.files import library
from hil.importers.load import load_recording
from hil.profile.load import load_profile
from hil.profile.planning.plan import plan
from hil.sim.bench import SimBench
from hil.workflows.run import run

pytestmark = pytest.mark.filterwarnings("error::hil.errors.HilWarning")

KEYS = [
    "chemistry",
    "capacity_ah",
    "voltage_min_v",
    "voltage_max_v",
    "charge_current_max_a",
    "discharge_current_max_a",
    "cutoff_current_a",
]
CELLS = {
    name: load_cell({"name": name, **dict(zip(KEYS, values, strict=True))})
    for name, *values in [
        ("small", "lfp", 1, 2.5, 3.65, 1, 3, 0.02),
        ("prismatic", "lfp", 280, 2.5, 3.65, 140, 280, 14),
        ("battery", "lead-acid", 17, 10.5, 14.7, 5, 17, 0.3),
        ("weak", "nmc", 5, 3.0, 4.2, 1, 1, 0.1),
    ]
}


def tagged(planned, tag):
    pairs = zip(planned.profile.steps, planned.step_durations_s, strict=True)
    return [(step, duration_s) for step, duration_s in pairs if step.tag == tag]


@pytest.mark.parametrize("cell", CELLS.values(), ids=CELLS)
@pytest.mark.parametrize("name", library.names("profile"))
def test_the_defaults_suit_any_cell_and_begin_with_a_full_charge(name, cell):
    planned = plan(name, cell)
    assert planned.charge_max_a <= cell.charge_current_max_a
    assert planned.discharge_max_a <= cell.discharge_current_max_a
    steps = planned.profile.steps
    full = next(k for k, step in enumerate(steps) if step.fills(cell))
    assert {step.tag for step in steps[: full + 1]} == {"charge" if name == "charge" else "prepare"}
    assert -0.01 < planned.trace().soc.min() < planned.trace().soc.max() < 1.01


@pytest.mark.parametrize("name", library.names("profile"))
def test_a_small_bench_can_cap_the_currents(name):
    caps = {"max_charge_current": "3A", "max_discharge_current": "5A", "min_period": "2s"}
    planned = plan(name, "nissan-leaf", settings=caps)
    assert (planned.charge_max_a, planned.discharge_max_a) == (3, 0 if name == "charge" else 5)
    assert min(step.period_s for step in planned.profile.steps) == 2


@pytest.mark.parametrize(
    ("name", "settings"), [("discharge", {}), ("storage", {}), ("hppc", {"charge_pulses": "no"})]
)
def test_a_full_cell_needs_only_a_load(name, settings):
    planned = plan(name, "demo", start_soc=1, settings={"prepare": "no", **settings})
    assert planned.charge_max_a == 0 < planned.discharge_max_a


def test_an_explicit_current_is_refused_and_never_reduced():
    with pytest.raises(InputError, match="5 A, and the cell's discharge_current_max_a is 1 A"):
        plan("hppc", CELLS["weak"], settings={"pulse": "1C"})


@pytest.mark.parametrize(("form", "pulse_s", "leg_s"), [("ev", 30, 1012.5), ("hybrid", 10, 1072.5)])
def test_hppc_follows_the_manual(form, pulse_s, leg_s):
    planned = plan("hppc", "demo", settings={"form": form})
    pulses = [(step.value, time_s, step.taper) for step, time_s in tagged(planned, "pulse")]
    assert pulses == [(-2.5, pulse_s, True), (1.875, 10, True)] * 10
    assert [time_s for _, time_s in tagged(planned, "leg")[2:9]] == pytest.approx([leg_s] * 7)


def test_rates_that_a_limit_makes_equal_are_run_once():
    rates = [step.value for step, _ in tagged(plan("capacity", CELLS["weak"]), "discharge")]
    assert rates == [-0.5, -1]
    thrice = plan("capacity", "demo", settings={"rates": "3 x C/3"})
    assert len(tagged(thrice, "discharge")) == 3


def test_ocv_stairs_go_both_ways_and_are_finer_at_the_ends():
    stairs = tagged(plan("ocv", "demo"), "stair")
    for sign in (-1, 1):
        stops = [stop for step, _ in stairs if step.value * sign > 0 for stop in step.stops]
        shares = [stop.value / 2.5 for stop in stops if stop.quantity == "charge_ah"]
        assert shares == pytest.approx([0.02] * 5 + [0.05] * 16 + [0.02] * 5)


def random_step(cell, **options):
    return next(s for s in load_profile("random", cell, **options).steps if s.tag == "random")


def test_the_seed_alone_decides_the_random_current():
    assert random_step("demo", seed=3) == random_step("demo", settings={"seed": 3})
    assert random_step("demo", seed=3) != random_step("demo", seed=4)


@pytest.mark.parametrize("cell", [load_cell("demo"), *CELLS.values()], ids=lambda cell: cell.name)
def test_the_random_current_fills_its_range_and_depletes(cell):
    step = random_step(cell)
    currents = np.array(step.table_current_a)
    assert currents.max() == pytest.approx(min(cell.capacity_ah, cell.charge_current_max_a))
    assert -currents.min() == pytest.approx(min(2 * cell.capacity_ah, cell.discharge_current_max_a))
    net_as = np.cumsum(currents * np.diff(step.table_time_s))
    assert net_as.max() < 0
    assert net_as[-1] / step.table_time_s[-1] < currents.min() / 5


@pytest.mark.parametrize("name", ["ocv-temperatures", "hppc-temperatures"])
def test_a_temperature_series_charges_only_where_the_cell_may(name):
    trace = plan(name, "demo").trace()
    assert set(trace.chamber_c[trace.current_a < 0]) == {-20, -10, 5, 15, 25, 35, 45}
    assert set(trace.chamber_c[trace.current_a > 0]) == {5, 15, 25, 35, 45}


def test_hppc_ends_cleanly_on_a_cell_that_holds_less_than_its_label(tmp_path):
    labelled = load_cell("demo").to_dict() | {"capacity_ah": 3.5, "charge_current_max_a": 3}
    settings = {"step": "25%", "current": "C/2", "rest": "1 min", "min_period": "60 s"}
    with SimBench(load_cell("demo"), start_soc=0.99) as sim:
        run("hppc", labelled, sim, tmp_path / "hppc.h5", settings=settings)
        assert sim.true_soc() < 0.03
    recording = load_recording(tmp_path / "hppc.h5")
    pulses = [step for step in recording.steps if step.tag == "pulse"]
    assert len(pulses) == 6  # at 100, 75 and 50 % of the label; it is empty before 25 %
    before_ah = [np.interp(p.start_s, recording.time_s, recording.charge_ah) for p in pulses[::2]]
    assert np.diff(before_ah) == pytest.approx([-0.875] * 2, abs=0.002)


@pytest.mark.slow
def test_a_run_takes_the_time_and_charge_that_were_planned(tmp_path):
    settings = {"to_empty": "yes", "prepare": "no", "rest": "1 min", "min_period": "60 s"}
    settings |= {"shortest": "1 min", "longest": "5 min"}
    planned = plan("random", "demo", start_soc=0.9, settings=settings)
    result = run(planned.profile, "demo", "sim", tmp_path / "random.h5", start_soc=0.9)
    assert result.duration_s == pytest.approx(planned.duration_s, rel=0.05)
    assert result.charge_ah == pytest.approx(planned.charge_in_ah - planned.charge_out_ah, rel=0.01)
