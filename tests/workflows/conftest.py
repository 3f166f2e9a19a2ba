import itertools
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from hil.progress import RunStopped
from hil.session.reader import Session
from hil.sim.bench import SimBench
from hil.workflows.run import run


@pytest.fixture
def attempt(tmp_path):
    """Run steps on a simulated bench in virtual time, and give all that there is to judge."""
    numbers = itertools.count()

    def attempt(steps, *, cell="demo", period_s=1, bench=None, **options):
        if not isinstance(bench, SimBench):
            bench = stack.enter_context(SimBench(cell, **(bench or {})))
        path = tmp_path / f"run{next(numbers)}.h5"
        try:
            result = run({"period_s": period_s, "steps": steps}, cell, bench, path, **options)
        except RunStopped as stopped:
            result = stopped.result
        samples = Session(path).read()
        return SimpleNamespace(result=result, samples=samples, record=bench.record, sim=bench)

    with ExitStack() as stack:
        yield attempt
