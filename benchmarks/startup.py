"""How long a user waits: for `hil --help`, and for the demo before and after its first use."""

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


if __name__ == "__main__":
    help_s = min(timed("-m", "hil", "--help")[0] for _ in range(5))
    import_s = min(timed("-c", "import scipy.optimize, numba")[0] for _ in range(5))
    print(
        f"hil --help: {help_s:.2f} s, {help_s / import_s:.2f} of importing scipy.optimize and numba"
    )
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
        for use in ("first", "second"):
            wall_s, printed = timed("-m", "hil", "demo", "-o", f"{folder}/{use}", "--json", env=env)
            simulated_s = json.loads(printed)["simulated_s"]
            print(
                f"hil demo, {use} use: {wall_s:.0f} s for {simulated_s / 3600:.0f} h, "
                f"{simulated_s / wall_s:.0f} simulated seconds a second"
            )
