"""How long a user waits: for `hil --help`, and for the demo before and after its first use.

    python benchmarks/startup.py [CHECKOUT]

With the folder of another checkout, such as the last release, its first demo is timed too.
"""

import json
import os
import subprocess
import sys
import tempfile
import time


def timed(*arguments: str, **options: object) -> tuple[float, str]:
    begun_s = time.perf_counter()
    printed = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=True, **options
    ).stdout
    return time.perf_counter() - begun_s, printed


def demo_s(uses: int, checkout: str | None = None) -> list[float]:
    """The time of each use, of which the first has nothing compiled."""
    times_s = []
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
        env |= {"PYTHONPATH": os.path.abspath(checkout)} if checkout else {}
        for use in range(1, uses + 1):
            wall_s, printed = timed("-m", "hil", "demo", "--json", env=env, cwd=folder)
            hours = json.loads(printed)["simulated_s"] / 3600
            print(f"hil demo{f' of {checkout}' * bool(checkout)}, use {use}: ", end="")
            print(f"{wall_s:.1f} s for {hours:.0f} simulated hours")
            times_s.append(wall_s)
    return times_s


if __name__ == "__main__":
    help_s = min(timed("-m", "hil", "--help")[0] for _ in range(5))
    import_s = min(timed("-c", "import scipy.optimize, numba")[0] for _ in range(5))
    print(
        f"hil --help: {help_s:.2f} s, {help_s / import_s:.2f} of importing scipy.optimize and numba"
    )
    first_s, _ = demo_s(2)
    for other in sys.argv[1:]:
        print(f"First use, over that of {other}: {first_s / demo_s(1, other)[0]:.2f}")
