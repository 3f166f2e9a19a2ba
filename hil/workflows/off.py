"""Switch a bench off from outside a run."""

import threading
import warnings
from collections.abc import Callable
from functools import partial

from hil.bench.benchfile import BenchLike, load_bench
from hil.bench.connect import force_off
from hil.bench.lock import address_names, identity_names, request_stop
from hil.bench.safety import shutdown
from hil.clock import RealClock
from hil.errors import HilWarning, InputError

_OWN_SHUTDOWN_S = 1.5
"""How long a run is given to switch off by itself, which is quickest: it has the connections."""


def off(bench: BenchLike) -> dict[str, str | None]:
    """Stop any run on this bench, switch every supply and load off, and read that back.

    Parameters
    ----------
    bench : path, mapping or Bench
        A bench file, or its content.

    Returns
    -------
    dict
        For each power instrument's label, None if it is confirmed off, or else what went wrong.

    Raises
    ------
    InputError
        If the bench file cannot be used, or `bench` is `sim`.
    """
    if isinstance(bench, str) and bench.strip().lower().partition(":")[0] == "sim":
        raise InputError("`sim` exists only while a run uses it. Give the path of a bench file.")
    loaded = load_bench(bench)
    identities: dict[str, str] = {}

    def switch(label: str) -> None:
        identities[label] = force_off(loaded, label)

    def switch_all() -> dict[str, str]:
        switches = {label: partial(switch, label) for label in loaded.power_labels}
        return shutdown.switch_off(
            switches, RealClock(), alarm=lambda text: warnings.warn(text, HilWarning, stacklevel=1)
        )

    _stop_run(lambda: address_names(loaded))
    failures = switch_all()
    # A run that reaches them by other addresses shows only now, and may have switched on again.
    if _stop_run(lambda: identity_names(loaded, identities)):
        failures = switch_all()
    return {label: failures.get(label) for label in loaded.power_labels}


def _stop_run(names: Callable[[], dict[str, str]]) -> bool:
    """Ask any run that holds these names to stop. Gives False only if there is known to be none.

    It is done in a thread, so that neither a slow name server nor an error keeps us from going on.
    """
    found: list[bool] = []
    asking = threading.Thread(
        target=lambda: found.append(request_stop(names(), _OWN_SHUTDOWN_S)), daemon=True
    )
    asking.start()
    asking.join(_OWN_SHUTDOWN_S + 0.2)
    return found != [False]
