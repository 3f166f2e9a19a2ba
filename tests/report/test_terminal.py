import io
import math
import os
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from hil.progress import RunStatus
from hil.report.live.margins import gauges
from hil.report.live.terminal import run_view

STATUS = RunStatus(
    *(600.0, -2.0, 3.75, 26.0, -0.3, 0.8),
    step_index=2,
    step_count=9,
    step_text="Discharge at 1C",
    remaining_s=1800.0,
    estimates={"joint": (0.79, 0.004), "mine": (math.nan, math.nan)},
)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, cell, *statuses, title="hppc"):
    for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr(sys, "stderr", stream)
    with run_view(cell, title) as show:
        assert not stream.getvalue(), "a confirmation may still be asked"
        for status in statuses:
            show(status)
    return stream.getvalue()


def test_a_terminal_shows_step_progress_margins_and_bands(monkeypatch, cell):
    text = shown(monkeypatch, Terminal(), cell, STATUS)
    for expected in (
        *("3/9 Discharge at 1C", "25 %, 30 min 00 s left", "3.7500 V", "26.0 °C"),
        *("0.750 above 3 V, 0.450 below 4.2 V", "3.00 above -5 A", "29.0 below 55 °C"),
        *("79.0 %", "± 1.2 points", "no estimate"),
    ):
        assert expected in text


def test_a_log_gets_few_lines_but_every_event_and_the_last_state(monkeypatch, cell):
    middle = [replace(STATUS, messages=(f"event {k}",) * (k % 50 == 0)) for k in range(1, 101)]
    text = shown(monkeypatch, io.StringIO(), cell, STATUS, *middle, replace(STATUS, voltage_v=3.5))
    first, *events, last = text.splitlines()
    assert "3.7500 V" in first and "joint 79.0 +/- 1.2 %" in first and "3.5000 V" in last
    assert events == ["[10 min 00 s] event 50", "[10 min 00 s] event 100"]
    assert text.isascii() and "\x1b" not in text


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_markup_and_escapes_show_as_text(monkeypatch, cell, stream):
    text = "[bold]x[/nope] :smile: \x1b]0;title\x07"
    status = replace(STATUS, step_text=text, messages=(text,), estimates={text: (0.5, 0.1)})
    output = shown(
        monkeypatch, stream(), cell.model_copy(update={"name": text}), status, title=text
    )
    assert output.count(r"[bold]x[/nope] :smile: \x1b]0;title\x07") >= 3
    assert not re.search("\x1b]|\x07", output)


def test_unknown_values_are_shown_as_unknown(monkeypatch, cell):
    status = RunStatus(0.0, *[math.nan] * 5, 0, 0, "", math.nan)
    text = shown(monkeypatch, Terminal(), cell, status)
    assert "no reading" in text and "nan" not in text


def test_a_vanished_standard_error_changes_neither_the_run_nor_its_exit_status():
    script = (
        "from hil.cell import load_cell; from hil.progress import RunStatus\n"
        "from hil.report.live.terminal import run_view\n"
        "with run_view(load_cell('demo'), 't') as show:\n"
        "    show(RunStatus(0, 0, 3.7, 25, 0, 0.5, 0, 1, 'Rest', 1, messages=('a', 'b')))\n"
        "raise SystemExit(3)"
    )
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-c", script], stderr=writer, timeout=120)
    os.close(writer)
    assert done.returncode == 3


def test_the_margins_follow_the_limits_that_hold_now(cell):
    assert gauges(cell, 3.7, -1, 44)[2].margin.endswith("11.0 below 55 °C")
    warm = gauges(cell, 3.7, 1, 44)[2]
    assert warm.margin.endswith("1.0 below 45 °C") and warm.near
    assert gauges(cell, 4.25, 0, 25)[0].margin.endswith("0.050 ABOVE 4.2 V")
    pulsed = cell.model_copy(update={"pulse_discharge_current_max_a": 9.0})
    assert gauges(pulsed, 3.7, -7, 25)[1].margin.startswith("2.00 above -9 A")
