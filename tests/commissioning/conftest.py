import pytest

from hil.sim.bench import SimBench
from hil.workflows.commission import commission


@pytest.fixture
def commissioned(tmp_path):
    """Commission a simulated bench with no cell. Gives the result and the stopped simulator."""

    def run(cell="demo", progress=None, **options):
        usual = {"has_cell": False, "meters": {}, "state_leads": False}
        with SimBench(cell, **usual | options) as sim:
            try:
                tell = progress and (lambda _, done, total: progress(sim, done))
                return commission(sim, cell, tmp_path / "new.yaml", progress=tell), sim
            finally:
                run.record = sim.record

    return run
