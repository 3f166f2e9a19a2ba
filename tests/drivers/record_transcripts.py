"""Record the transcripts of these families, or of all, against their simulated instruments.

python tests/drivers/record_transcripts.py [FAMILY]...
"""

import contextlib
import sys
from pathlib import Path

from test_transcripts import ASKED, exercise

from hil.drivers.transport.address import Endpoint
from hil.drivers.transport.link import Link
from hil.drivers.transport.trace import Trace
from hil.sim.bench import SimBench


def record(family, role):
    label = "voltage" if role == "meter" else role
    options = {"meters": {label: family}} if role == "meter" else {"meters": {}, role: family}
    path = Path(__file__).parent / "transcripts" / f"{family}.trace"
    path.unlink(missing_ok=True)
    with (
        SimBench("demo", sense=False, **options) as sim,
        contextlib.closing(Trace(path, sim.clock)) as trace,
    ):
        endpoint = Endpoint(resource=sim.instruments[label].resource)
        exercise(Link(role, endpoint, sim.clock, trace=trace), family)
    lines = path.read_text("ascii").splitlines(keepends=True)
    path.write_text("".join(line for line in lines if " ! connecting" not in line), "ascii")


if __name__ == "__main__":
    for name in sys.argv[1:] or ASKED:
        record(name, ASKED[name].role)
