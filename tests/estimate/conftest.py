import numpy as np
import pytest

from hil.model.file import load_model
from hil.session.recording import Recording
from hil.session.store import save_session
from hil.sim.cell import simulate


@pytest.fixture(scope="session")
def model():
    """A cobalt cell with two RC pairs."""
    return load_model("spagnol-sonata")


@pytest.fixture(scope="session")
def drive():
    """Make a random current that depletes a cell at C/2, after 10 s of rest."""

    def make(capacity_ah, seconds=6000, seed=0):
        rates = np.repeat(np.random.default_rng(seed).uniform(-2, 1, seconds // 10), 10)
        rates[:10] = 0
        return np.arange(float(seconds)), rates * capacity_ah

    return make


@pytest.fixture(scope="session")
def exact(model, drive):
    """A recording that the model explains exactly, for tests of arithmetic."""
    time_s, current_a = drive(model.capacity_ah)
    voltage_v = model.simulate(time_s, current_a)
    return Recording.from_arrays(time_s, current_a, voltage_v, start_soc=1.0, name="exact")


@pytest.fixture(scope="session")
def fresh(model, drive):
    """Another cell of the type, with the hysteresis, diffusion and heat that the model lacks."""
    return simulate(model, *drive(model.capacity_ah), seed=1)


@pytest.fixture
def session(exact, tmp_path):
    return save_session(exact, tmp_path / "exact.h5")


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
