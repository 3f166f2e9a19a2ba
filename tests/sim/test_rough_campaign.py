"""A slice of the campaign on rough benches, and proof that its judge can fail."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest

from hil.session.reader import Session
from hil.session.recording import Event
from hil.sim.bench import SimBench
from hil.workflows.run import run

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
from rough_benches import random_case
from rough_campaign import one_run
from rough_judge import Witness, false_claims, past_limits

STEPS = [
    "Discharge at 1C for 20 s or until min voltage",
    "Charge at 1C until 10 mAh or max voltage",
    "Hold at max voltage for 20 s or until cutoff current",
    "Discharge at 1C for 20 s or until 10% SOC",
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 4, 9, 25, 3139, 4061, 4079, 4081, 4148])
def test_a_short_run_on_a_random_rough_bench_makes_no_false_claim(seed):
    outcome = one_run(random_case(seed))
    assert not outcome.false_claims and not outcome.past_limits
    assert outcome.status == ("stopped" if outcome.faulted else "complete")


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    with SimBench("demo", preset="rough-sense") as sim:
        witness, path = Witness(sim), tmp_path_factory.mktemp("judge") / "run.h5"
        return Session(run(STEPS, "demo", sim, path).session).read(), witness


def ended(session, index, **changes):
    steps = [replace(ran, **changes) if ran.index == index else ran for ran in session.steps]
    return replace(session, steps=steps)


@pytest.mark.parametrize(
    ("forge", "found"),
    [
        (lambda s: replace(s, events=[Event(30, "full", "")]), 'called "full" at 49'),
        (lambda s: replace(s, events=[Event(30, "empty", "")]), 'called "empty" at 49'),
        (lambda s: replace(s, charge_ah=s.charge_ah * 1.5), "counted charge is off"),
        (lambda s: ended(s, 0, ended_by="voltage_v"), "the voltage got only to 3.6"),
        (lambda s: ended(s, 0, end_s=10), "it lasted"),
        (lambda s: ended(s, 1, end_s=s.steps[1].start_s + 5), "it moved"),
        (lambda s: ended(s, 2, ended_by="current_a"), "the cell was at 3.8"),
        (lambda s: ended(s, 3, ended_by="soc"), "the true count was 49"),
        (lambda s: ended(s, 2, tag="prepare"), "went on from its first charge"),
    ],
)
def test_the_judge_finds_a_forged_claim(honest, forge, found):
    session, witness = honest
    assert not false_claims(session, witness)
    [forged] = false_claims(forge(session), witness)
    assert found in forged


def test_the_judge_finds_a_cell_past_its_limits():
    with SimBench("demo", start_soc=0.05, faults=["ignored-floor", "switched-on value=5"]) as sim:
        sim.clock.sleep(60)
        found = " ".join(past_limits(sim))
    assert all(word in found for word in ("left on", "voltage", "current", "SOC"))
