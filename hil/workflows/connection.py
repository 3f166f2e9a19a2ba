"""Connect to a real or a simulated bench."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from hil.bench.benchfile import Bench, BenchLike, load_bench
from hil.bench.lock import Claim
from hil.bench.rig import Rig, open_rig
from hil.cell import Cell
from hil.clock import Clock, RealClock
from hil.sim.bench import SimBench
from hil.system import PathLike

BenchSource = BenchLike | SimBench
"""`sim`, `sim:PRESET`, a bench file's path or content, or a simulated bench that is serving."""

SIM_START_SOC = 0.5


@dataclass(frozen=True)
class Connection:
    """A bench that answers. `sim` is its simulator, if that runs in this process."""

    bench: Bench
    rig: Rig
    clock: Clock
    sim: SimBench | None
    claim: Claim | None
    """Held for every bench that runs in real time."""

    @property
    def simulated(self) -> bool:
        """Whether the instruments are simulated, here or by `hil sim`."""
        serials = (stage.identity.replace(" ", "") for stage in self.rig.stages)
        return self.sim is not None or all(",SIM" in text or ":SIM" in text for text in serials)


def sim_preset(bench: BenchSource) -> str | None:
    """Give the preset that `sim` or `sim:PRESET` names, or None for any other bench."""
    if isinstance(bench, str):
        name, _, preset = bench.strip().partition(":")
        if name.lower() == "sim":
            return preset
    return None


@contextmanager
def connect(
    bench: BenchSource,
    cell: Cell,
    *,
    trace: PathLike | None = None,
    seed: int = 0,
    start_soc: float | None = None,
) -> Iterator[Connection]:
    """Claim and identify the instruments. `seed` and `start_soc` choose a simulated cell."""
    with ExitStack() as stack:
        if (preset := sim_preset(bench)) is not None:
            soc = SIM_START_SOC if start_soc is None else start_soc
            bench = stack.enter_context(SimBench(cell, preset=preset, seed=seed, start_soc=soc))
        sim = bench if isinstance(bench, SimBench) else None
        loaded = load_bench(bench.bench if isinstance(bench, SimBench) else bench)
        clock = sim.clock if sim else RealClock()
        claim = None if clock.virtual else stack.enter_context(Claim(loaded))
        rig = open_rig(loaded, cell, clock, trace)
        stack.callback(rig.close)
        if claim:
            claim.add_identities(rig.identities)
        yield Connection(rig.bench, rig, clock, sim, claim)
