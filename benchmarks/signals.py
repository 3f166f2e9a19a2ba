"""How long the load stays on after a signal to the controller. Simulated bench, real time."""

import signal
import tempfile
import time
from pathlib import Path

from realtime import RealTimeBench, wait_for

TARGETS_S = {"SIGINT": 2, "SIGTERM": 2, "SIGHUP": 2, "SIGKILL": 3, "SIGSTOP": 12}
BENCHES = {
    "sockets": {},
    "one connection": {"faults": ["one-connection on=load", "one-connection on=supply"]},
    "serial": {"supply": "korad-ka3005p", "load": "itech-it8500"},
}


def delay_s(name: str, options: dict[str, object]) -> float:
    with tempfile.TemporaryDirectory() as folder, RealTimeBench(Path(folder), **options) as bench:
        process = bench.run(["Discharge at 2 A for 10 min"], period_s=1)
        bench.wait_until_on(process)
        time.sleep(1.3)
        seconds = bench.delay_to_off_s(process, getattr(signal, name))
        process.send_signal(signal.SIGCONT)
        process.wait()
        wait_for(lambda: not Path(f"{bench.session}.journal").exists())
        return seconds


if __name__ == "__main__":
    print(f"{'signal':8}{'target':>8}" + "".join(f"{name:>16}" for name in BENCHES))
    for name, target_s in TARGETS_S.items():
        delays = "".join(f"{delay_s(name, options):14.2f} s" for options in BENCHES.values())
        print(f"{name:8}{target_s:6} s{delays}", flush=True)
