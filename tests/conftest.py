import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import hil

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or the workers' threads fight for the cores
gc.set_threshold(50_000)  # as the command does: imports and compiling are quicker

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The manual's tests are the longest, so they start first and no core waits for them."""
    items.sort(key=lambda item: item.path.name != "test_manual.py")


@pytest.fixture(scope="session")
def data_dir():
    """The measured recordings, which are not part of the repository."""
    folder = os.environ.get("HIL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set HIL_DATA to the folder of measured recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def run_hil():
    """Run the `hil` command in a process of its own, with no terminal."""

    def run(*arguments, **options):
        return subprocess.run(
            [sys.executable, "-m", "hil", *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=300,
            check=False,
            **options,
        )

    return run


@pytest.fixture(scope="session")
def model():
    """A cobalt cell with two RC pairs."""
    return hil.load_model("spagnol-sonata")


@pytest.fixture(scope="session")
def drive():
    """Make a random current that depletes a cell at C/2, after 10 s of rest."""

    def make(capacity_ah, seconds=6000, seed=0):
        import numpy as np

        rates = np.repeat(np.random.default_rng(seed).uniform(-2, 1, seconds // 10), 10)
        rates[:10] = 0
        return np.arange(float(seconds)), rates * capacity_ah

    return make


@pytest.fixture(scope="session")
def exact(model, drive):
    """A recording that the model explains exactly, for tests of arithmetic."""
    time_s, current_a = drive(model.capacity_ah)
    voltage_v = model.simulate(time_s, current_a)
    return hil.Recording.from_arrays(time_s, current_a, voltage_v, start_soc=1.0, name="exact")


@pytest.fixture(scope="session")
def fresh(model, drive):
    """Another cell of the type, with the hysteresis, diffusion and heat that the model lacks."""
    return hil.simulate(model, *drive(model.capacity_ah), seed=1)


@pytest.fixture
def session(exact, tmp_path):
    return hil.save_session(exact, tmp_path / "exact.h5")


@pytest.fixture
def hil_command(monkeypatch, capsys):
    """Run the command line in this process. Gives the exit status, stdout and stderr."""
    from hil.cli.main import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["hil", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
