"""How long the load stays on after a signal to the controller. Simulated bench, real time."""

import tempfile
import time
from pathlib import Path

from processes import WINDOWS, send
from realtime import RealTimeBench, wait_for

ORDERLY = ("SIGBREAK", "close window", "shut down") if WINDOWS else ("SIGTERM", "SIGHUP")
EVENTS = ("SIGINT", *ORDERLY, "SIGKILL", "SIGSTOP")
BENCHES: dict[str, dict[str, object]] = {
    "sockets": {},
    "one connection": {"faults": ["one-connection on=load", "one-connection on=supply"]},
}
if not WINDOWS:  # which has no pseudo-terminals
    BENCHES["serial"] = {"supply": "korad-ka3005p", "load": "itech-it8500"}


def delay_s(name: str, options: dict[str, object]) -> float:
    temporary = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)  # a file may still be open
    with temporary as folder, RealTimeBench(Path(folder), **options) as bench:
        process = bench.run(["Discharge at 2 A for 10 min"], period_s=1)
        bench.wait_until_on(process)
        time.sleep(1.3)
        sent_s = time.time()
        send(process.pid, name)
        wait_for(lambda: not bench.on)
        seconds = float(bench.sim.record.switches[-1]["wall_s"] - sent_s)
        if name == "SIGSTOP":
            send(process.pid, "SIGCONT")
        process.wait()
        wait_for(lambda: not Path(f"{bench.session}.journal").exists())
        return seconds


if __name__ == "__main__":
    print(f"{'signal':14}" + "".join(f"{name:>16}" for name in BENCHES))
    for name in EVENTS:
        delays = "".join(f"{delay_s(name, options):14.2f} s" for options in BENCHES.values())
        print(f"{name:14}{delays}", flush=True)
