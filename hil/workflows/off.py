"""Switching a bench off from outside a run."""

import threading
import warnings
from functools import partial

from hil.bench.benchfile import BenchLike, load_bench
from hil.bench.connect import force_off
from hil.bench.lock import request_stop
from hil.bench.safety import shutdown
from hil.clock import RealClock
from hil.errors import HilWarning, InputError

_OWN_SHUTDOWN_S = 1.5


def off(bench: BenchLike) -> dict[str, str | None]:
    """Stop any run on this bench, switch every supply and load off, and read that back.

    Gives, for each of them, None if it is confirmed off, and otherwise what went wrong.
    """
    if isinstance(bench, str) and bench.strip().lower().partition(":")[0] == "sim":
        raise InputError("`sim` exists only while a run uses it. Give the path of a bench file.")
    loaded = load_bench(bench)
    # A run is quickest itself, as it holds the connections. Nothing may keep us from going on.
    asking = threading.Thread(target=request_stop, args=(loaded, _OWN_SHUTDOWN_S), daemon=True)
    asking.start()
    asking.join(_OWN_SHUTDOWN_S + 0.2)
    switches = {label: partial(force_off, loaded, label) for label in loaded.power_labels}
    failures = shutdown.switch_off(
        switches, RealClock(), alarm=lambda text: warnings.warn(text, HilWarning, stacklevel=1)
    )
    return {label: failures.get(label) for label in switches}
