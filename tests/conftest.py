import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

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
