"""The process that reads a board in real time. Whatever the board does, it cannot delay a run.

It takes lines of JSON: the board and the cell; then the session and its origin; then a last one
when the run is over. It answers with what `BoardRecorder` emits, or with an `error`.
"""

import json
import os
import queue
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from hil import system
from hil.bench.board.entry import BmsEntry
from hil.bench.board.recording import BoardRecorder
from hil.cell import load_cell
from hil.errors import HilError

POLL_S, WRITE_EVERY_S, SYNC_EVERY_S = 0.02, 0.5, 5.0


def _main() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what an adapter's library prints must not pass for a reply

    def emit(message: dict[str, Any]) -> None:
        with suppress(OSError):
            print(json.dumps(message), file=replies, flush=True)

    orders: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    threading.Thread(target=_take_orders, args=(orders,), daemon=True).start()
    try:
        first = orders.get()
        recorder = BoardRecorder(BmsEntry(**first["entry"]), load_cell(first["cell"]), emit)
        _record(recorder, orders)
    except Exception as error:
        emit({"error": str(error) if isinstance(error, HilError) else repr(error)})
    else:
        emit({"error": None})
    os._exit(0)


def _take_orders(orders: "queue.SimpleQueue[dict[str, Any]]") -> None:
    for line in sys.stdin:
        orders.put(json.loads(line))
    os._exit(0)  # the controller has gone


def _record(recorder: BoardRecorder, orders: "queue.SimpleQueue[dict[str, Any]]") -> None:
    written_s = synced_s = 0.0
    while True:
        recorder.poll(now_s := system.elapsed_s())
        if not orders.empty():
            if "session" not in (order := orders.get()):
                recorder.write(sync=True)
                return recorder.close()
            recorder.follow(Path(order["session"]), order["origin_s"], now_s)
        if now_s - written_s > WRITE_EVERY_S:
            recorder.write(sync := now_s - synced_s > SYNC_EVERY_S)
            written_s, synced_s = now_s, now_s if sync else synced_s
        time.sleep(POLL_S)


if __name__ == "__main__":
    _main()
