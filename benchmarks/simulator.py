"""What the simulator costs: a query beside a server that does nothing, and a long jump.

python benchmarks/simulator.py
"""

import socket
import threading
import time
from collections.abc import Callable
from typing import Any

import pyvisa

from hil.cli.common import table
from hil.sim.bench import SimBench

QUERIES, ROUNDS, DAYS = 2000, 5, 10


def best_s(work: Callable[[], object], count: int) -> float:
    """The time of one call, in the quickest of several rounds."""
    rounds = []
    for _ in range(ROUNDS):
        start_s = time.perf_counter()
        for _ in range(count):
            work()
        rounds.append((time.perf_counter() - start_s) / count)
    return min(rounds)


def open_visa(resource: str) -> Any:
    manager = pyvisa.ResourceManager("@py")
    return manager.open_resource(resource, read_termination="\n", write_termination="\n")


def bare_query_s() -> float:
    def answer() -> None:
        with listener.accept()[0] as connection:
            while connection.recv(100):
                connection.send(b"3.700000\n")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, daemon=True).start()
        with open_visa(f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET") as bare:
            return best_s(lambda: bare.query("MEAS:VOLT?"), QUERIES)


def main() -> None:
    bare_s = bare_query_s()
    with SimBench("demo") as sim, open_visa(sim.bench["load"]["resource"]) as load:
        load.query("CURR 0.1;:VOLT:ON 3;LATC OFF;:INP ON;*OPC?")
        query_s = best_s(lambda: load.query("MEAS:VOLT?"), QUERIES)
        second_s = best_s(lambda: sim.clock.sleep(1), QUERIES)
        start_s = time.perf_counter()
        sim.clock.sleep(DAYS * 86400)
        jump_s = time.perf_counter() - start_s
    rows = {
        "a query of a server that does nothing": bare_s,
        "a query of the simulated load": query_s,
        "one simulated second under load": second_s,
        f"{DAYS} days in one jump, down to the load's floor": jump_s,
    }
    table(
        ("", "µs", "bare queries"),
        ((name, f"{took_s * 1e6:.0f}", f"{took_s / bare_s:.1f}") for name, took_s in rows.items()),
    )


if __name__ == "__main__":
    main()
