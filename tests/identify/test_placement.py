"""A recording's place in SOC depends on its own voltage, load and temperature."""

from dataclasses import replace

import numpy as np
import pytest

from hil.identify.placement.by_model import locate
from hil.identify.placement.ends import opening
from hil.identify.placement.initial_soc import place
from hil.model.cellmodel import CellModel
from hil.model.parts import describe_start
from hil.session.recording import Recording


@pytest.fixture(scope="module")
def exact(known):
    """The default known cell's own model, written down and not fitted."""
    truth, soc = known(), np.linspace(0, 1, 101)
    pairs = [{"resistance_ohm": ohm, "tau_s": tau_s} for ohm, tau_s in truth.pairs]
    return CellModel.from_dict(
        {
            "capacity_ah": truth.capacity_ah,
            "cell": truth.cell.to_dict(),
            "open_circuit": {"soc": soc.tolist(), "voltage_v": truth.ocv(soc).tolist()},
            "circuit": {"r0": {"resistance_ohm": truth.r0_ohm}, "rc": pairs},
            "noise": {"residual_v": 0.002},
        }
    )


def opens(voltage_v, current_a=0.0, celsius=None):
    """A cell of 12 mΩ that opens so, and whose current then steps by 5 A."""
    amps = current_a + np.array([0, 0, -5, -5])
    volts = voltage_v + 0.012 * (amps - current_a)
    return Recording.from_arrays(range(4), amps, volts, temperature_c=celsius)


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        (opens(4.17), "full"),
        (opens(4.152), "nearly full"),
        (opens(4.152, celsius=0), "full"),
        (opens(4.12), "lower"),
        (opens(4.12, current_a=-5), "full"),
        (opens(4.2, current_a=1), "nearly full"),
        (opens(4.17, current_a=5), "lower"),
    ],
)
def test_an_opening_allows_for_temperature_and_load(known, run, expected):
    assert opening(run, known().cell) == expected


def test_a_higher_voltage_in_another_file_moves_nothing(known):
    cold = opens(4.152, celsius=0)
    (alone,), *_ = place([cold], known().cell)
    (together, _), *_ = place([cold, opens(4.199, celsius=-20)], known().cell)
    assert alone == together
    assert (alone.start_soc, alone.located_by) == (1, "full")


def test_a_start_is_described_without_contradiction():
    assert describe_start(1.0, "full") == "100.0 % (opens full)"
    assert describe_start(-0.0001, "full") == "0.0 % (counted back from a full charge)"


@pytest.mark.slow
def test_a_model_rules_out_an_opening_that_is_only_nearly_full(known, exact):
    found = locate(known().run(known.drive(0.5), 0.962, stated=False), exact)
    assert (found.start_soc, found.located_by) == (pytest.approx(0.962, abs=0.003), "rest")
    assert found.doubt is None


@pytest.mark.slow
def test_a_start_under_load_is_in_doubt(known, exact):
    found = locate(known().run(known.drive(0.5), 0.8, stated=False).slice(400), exact)
    assert "--start-soc" in found.doubt


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "end_soc"), [(1, 0.002), (2, 0.1), (1, 0.35)])
def test_a_worn_cells_capacity_lies_within_its_uncertainty(known, exact, rate, end_soc):
    worn = known(4.4, r0_ohm=0.017, rated_ah=5)
    run = worn.run([(0, 60), (-rate, round(3600 * (1 - end_soc) / rate))], stated=False)
    found = locate(run, exact).measured
    assert abs(found.capacity_ah - 4.4) < 2 * found.sigma_ah
    assert found.sigma_ah < (0.05 if end_soc < 0.01 else 0.6)


@pytest.mark.slow
def test_the_reference_passes_through_every_cycle_of_a_fading_cell(known, exact):
    steps = [(0, 60), (-1, 3596), (0.5, 7150), (0.02, 1050)]
    parts = [known(ah, rated_ah=5).run(steps, stated=False) for ah in (5.0, 4.8, 4.6)]
    run = Recording.from_arrays(
        np.concatenate([p.time_s + 12_000 * k for k, p in enumerate(parts)]),
        *(np.concatenate([getattr(p, n) for p in parts]) for n in ("current_a", "voltage_v")),
    )
    true_soc = np.concatenate(
        [1 + p.charge_ah / ah for p, ah in zip(parts, (5.0, 4.8, 4.6), strict=True)]
    )
    found = locate(replace(run, voltage_v=np.minimum(run.voltage_v, 4.2)), exact)
    assert [c.capacity_ah for c in found.capacities] == pytest.approx([5, 4.8, 4.6], rel=0.005)
    soc = found.soc(run.charge_ah)
    assert soc == pytest.approx(true_soc, abs=0.005)
    assert found.soc(run.charge_ah[700:], 700) == pytest.approx(soc[700:])
