"""One live estimator. It reads the stored samples, as a replay does, and so gives the same bits."""

import json
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from hil import system
from hil.errors import HilError

if TYPE_CHECKING:
    from hil.estimate.base import Estimator

_POLL_S = 0.1
_BATCH_S = 0.25
_SYNC_EVERY_S = 5.0
_CLOSE_WITHIN_S = 2.0


def _serve(replies: TextIO) -> None:
    from hil.estimate.firmware.target import Firmware
    from hil.estimate.registry import close_estimator, make_estimator
    from hil.model.cellmodel import CellModel

    orders = json.loads(sys.stdin.readline())
    if "firmware" in orders:
        system.yield_processor()  # first, so that a program inherits the low priority
        estimator = make_estimator(Firmware(**orders["firmware"]), "", orders["guess"])
    else:
        model = CellModel.from_dict(orders["model"])
        estimator = make_estimator(orders["spec"], model, orders["guess"])
    close = partial(close_estimator, estimator)
    try:
        _reply(replies, {})
        if not (line := sys.stdin.readline()):
            return  # the run was refused
        system.yield_processor()
        finishing = threading.Event()
        threading.Thread(target=_await_end, args=(finishing, close), daemon=True).start()
        _follow(estimator, orders | json.loads(line), finishing, replies)
    finally:
        close()


def _await_end(finishing: threading.Event, close: Callable[[], None]) -> None:
    """End this process when the controller has gone: a stalled estimator must not outlive it."""
    sys.stdin.readline()
    finishing.set()
    sys.stdin.read()
    threading.Timer(_CLOSE_WITHIN_S, os._exit, [0]).start()
    try:
        close()
    finally:
        os._exit(0)


def _follow(
    estimator: "Estimator", orders: dict[str, Any], finishing: threading.Event, replies: TextIO
) -> None:
    from hil.session.journal import start_estimate
    from hil.session.reader import Session

    path = Path(orders["session"])
    session = Session(path)
    rows = start_estimate(path, orders["number"], orders["spec"], list(estimator.columns))
    batch, last, synced_s = 1, False, time.monotonic()
    while not last:
        last = finishing.wait(_POLL_S)
        session.refresh()
        while rows.count < len(session):
            begun_s = time.monotonic()
            samples = session.read(rows.count, rows.count + batch, estimates=False)
            estimates = estimator.process(*samples.sensed())
            rows.append(estimates)
            _reply(replies, {"latest": estimates[-1, :2].tolist()})
            # Batches stay short in time, so that a slow estimator is not taken for a stalled one.
            quick = time.monotonic() - begun_s < _BATCH_S
            batch = min(max(batch, 4 * len(samples)), 100_000) if quick else max(batch // 2, 1)
        if last or time.monotonic() - synced_s > _SYNC_EVERY_S:
            rows.sync()
            synced_s = time.monotonic()


def _reply(replies: TextIO, message: dict[str, Any]) -> None:
    with suppress(OSError):
        print(json.dumps(message), file=replies, flush=True)


def _main() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what an estimator prints must not pass for a reply
    try:
        _serve(replies)
    except HilError as error:
        _reply(replies, {"error": str(error)})
    except Exception as error:
        _reply(replies, {"error": f"{type(error).__name__}: {error}"})
    else:
        _reply(replies, {"error": None})
    os._exit(0)


if __name__ == "__main__":
    _main()
