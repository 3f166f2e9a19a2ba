"""The standard tests on benches that are too small for them."""

import pytest

from hil.bench.preflight.ratings import admit
from hil.cell import load_cell
from hil.errors import HilWarning, InputError
from hil.profile.planning.plan import plan
from hil.sim.bench import SimBench
from hil.workflows.adapt import fit_to_bench
from hil.workflows.connection import connect

TESTS = ("capacity", "discharge", "hppc", "ocv", "random", "storage")


def fitted(name, cell, settings=None, **bench):
    with SimBench(cell, **bench) as sim, connect(sim, load_cell(cell)) as connection:
        planned = fit_to_bench(plan(name, cell, settings=settings), name, settings, connection.rig)
        admit(planned.profile, planned.cell, connection.rig)
    return planned


@pytest.mark.parametrize("name", TESTS)
def test_a_small_supply_caps_the_charges(name):
    with pytest.warns(HilWarning, match="max_charge_current=3A.*DP832.*not mAh"):
        assert fitted(name, "nissan-leaf", supply="rigol-dp800:DP832").charge_max_a == 3


@pytest.mark.parametrize("name", TESTS)
def test_a_load_alone_tests_a_full_cell(name):
    with pytest.warns(HilWarning, match="prepare=no.*no supply.*counts as full"):
        planned = fitted(name, "demo", preset="load-only", start_soc=1.0)
    assert (planned.start_soc, planned.charge_max_a) == (1, 0)
    assert 0.45 * 2.5 < planned.charge_out_ah < 1.05 * 2.5


def test_a_load_alone_does_not_take_a_cell_for_full_without_evidence():
    with pytest.raises(InputError, match=r"not shown to be full.*--start-soc"):
        fitted("hppc", "demo", preset="load-only", start_soc=0.8)


def test_what_the_user_asked_for_is_never_changed():
    with pytest.raises(InputError, match=r"DP832.*9 A is more than"):
        fitted("random", "nissan-leaf", {"charge": "9A"}, supply="rigol-dp800:DP832")
    with pytest.raises(InputError, match="no supply to charge"):
        fitted("hppc", "demo", {"prepare": "yes"}, preset="load-only", start_soc=1.0)


def test_a_cell_file_in_milliamperes_gets_no_current_suggested():
    cell = load_cell("demo").to_dict()
    cell = {k: 1000 * v if k.endswith(("_a", "_ah")) else v for k, v in cell.items()}
    with (
        SimBench("demo") as sim,
        connect(sim, load_cell("demo")) as connection,
        pytest.raises(InputError, match="not mAh and mA") as refusal,
    ):
        fit_to_bench(plan("charge", cell), "charge", None, connection.rig)
    assert "3" not in str(refusal.value).replace("DP832", "")
