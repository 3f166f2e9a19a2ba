"""Feed samples to a firmware in lock step, as lines of ASCII.

hil:   reset GUESS
board: ok
hil:   step DT_S CURRENT_A VOLTAGE_V TEMPERATURE_C
board: SOC [SIGMA]
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats
from hil.estimate.base import COMMON_COLUMNS, as_samples
from hil.estimate.custom import EstimatorError
from hil.estimate.firmware.links import Link, open_link
from hil.estimate.firmware.target import Firmware

START_TIMEOUTS = 3
"""The first reply may take this many time limits: a program loads, and a board boots."""
RESEND_RESET_S = 2.5
"""Opening a serial port reboots many boards, which then miss what is sent for up to 2 s."""
LONGEST_LINE = 4096
LARGEST_FIRST_SOC = 2.0
"""A first answer above this is in percent. Later ones may be anything: that is for the score."""


class FirmwareEstimator:
    """Runs a `Firmware` as an estimator. After a failure, `reset` connects again."""

    columns = COMMON_COLUMNS

    def __init__(self, firmware: Firmware, guess: float | None) -> None:
        self._firmware = firmware
        self._link: Link | None = None
        self._buffer = b""
        self.reset(guess)

    def reset(self, guess: float | None) -> None:
        """Make the firmware forget everything, and start from `guess`."""
        self._time_s, self._steps, self._unanswered_resets = math.nan, 0, 0
        with self._guarded():
            limit_s = self._firmware.timeout_s
            if self._link is None:
                self._link, self._buffer = self._open(), b""
                limit_s *= START_TIMEOUTS
            self._await_ok(f"reset {_number(math.nan if guess is None else guess)}", limit_s)

    def process(
        self,
        time_s: ArrayLike,
        current_a: ArrayLike,
        voltage_v: ArrayLike,
        temperature_c: ArrayLike,
    ) -> Floats:
        """Return one row of `columns` for each sample. A firmware predicts no voltage."""
        inputs = as_samples(time_s, current_a, voltage_v, temperature_c)
        rows = np.full((len(inputs[0]), len(self.columns)), np.nan)
        with self._guarded():
            for row, sample in enumerate(zip(*(c.tolist() for c in inputs), strict=True)):
                rows[row, :2] = self._step(*sample)
        return rows

    def close(self) -> None:
        """Release the port, or end the program."""
        link, self._link = self._link, None
        if link is not None:
            link.close()

    def _open(self) -> Link:
        try:
            return open_link(self._firmware)
        except (OSError, ValueError) as error:
            remedy = (
                "Check the command. It runs without a shell"
                if self._firmware.is_program
                else "Check the address, and that nothing else has it open"
            )
            raise OSError(f"{getattr(error, 'strerror', None) or error}. {remedy}") from None

    def _await_ok(self, request: str, limit_s: float) -> None:
        """Send a reset, and pass over whatever comes before `ok`, such as a boot banner."""
        deadline_s, heard = time.monotonic() + limit_s, ""
        patience_s = RESEND_RESET_S if self._firmware.serial_port else math.inf
        while (now_s := time.monotonic()) < deadline_s:
            self._send(request)
            while (line := self._line(min(now_s + patience_s, deadline_s))) is not None:
                if line.lower() == "ok":
                    return
                heard = line
            self._unanswered_resets += 1
        raise OSError(self._silence(f"`ok` to `{request}`", limit_s, heard))

    def _step(self, time_s: float, *readings: float) -> tuple[float, float]:
        dt_s = time_s - self._time_s if self._time_s < time_s < math.inf else 0.0
        if math.isfinite(time_s) and not time_s < self._time_s:
            self._time_s = time_s
        self._steps += 1
        self._send(" ".join(["step", *map(_number, (dt_s, *readings))]))
        deadline_s = time.monotonic() + self._firmware.timeout_s
        line = self._line(deadline_s)
        while line is not None and line.lower() == "ok" and self._unanswered_resets:
            self._unanswered_resets -= 1
            line = self._line(deadline_s)
        if line is None:
            raise OSError(self._silence("answer", self._firmware.timeout_s))
        if (extra := self._buffered_line()) is not None:  # it would answer the next sample
            raise OSError(
                f"it answered twice, {line[:60]!r} and {extra[:60]!r}. Send one line for each "
                "step, and begin any other with #"
            )
        return _estimate(line, first=self._steps == 1)

    def _send(self, line: str) -> None:
        if self._link is None:
            raise OSError("it is closed. Reset it first")
        self._link.send(f"{line}\n".encode())

    def _line(self, deadline_s: float) -> str | None:
        """Return the next line, or None at the deadline."""
        assert self._link
        while (line := self._buffered_line()) is None:
            if len(self._buffer) > LONGEST_LINE:
                raise OSError(f"it sent {LONGEST_LINE} bytes without a line feed. End each line")
            if (left_s := deadline_s - time.monotonic()) <= 0:
                return None
            self._buffer += self._link.receive(left_s)
        return line

    def _buffered_line(self) -> str | None:
        """Take a line that has already arrived. Empty lines and comments do not count."""
        while b"\n" in self._buffer:
            raw, _, self._buffer = self._buffer.partition(b"\n")
            line = raw.decode("ascii", "replace").strip(" \t\r\0")
            if line and not line.startswith("#"):
                return line
        return None

    def _silence(self, wanted: str, limit_s: float, heard: str = "") -> str:
        heard = self._buffer.decode("ascii", "replace") or heard
        said = f" It last sent {heard[:60]!r}." if heard else ""
        speed = " that --firmware-baud is its speed, and" if self._firmware.serial_port else ""
        return (
            f"no {wanted} came within {limit_s:g} s.{said} Check{speed} that it ends each line "
            "with LF and flushes it. If it is only slow, raise --firmware-timeout"
        )

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Close after any failure, since the replies may no longer be in step."""
        try:
            yield
        except OSError as error:
            self.close()
            when = f"at sample {self._steps}" if self._steps else "to start"
            raise EstimatorError(
                f"The firmware {self._firmware.target!r} failed {when}: {error.strerror or error}."
            ) from None
        except BaseException:
            self.close()
            raise


def _number(value: float) -> str:
    """Twelve digits are finer than any reading, and keep a line under 100 characters."""
    return f"{value:.12g}" if math.isfinite(value) else "nan"


def _estimate(line: str, first: bool) -> tuple[float, float]:
    """Parse `SOC [SIGMA]`."""
    try:
        # Microsoft's C library prints NaN as -nan(ind).
        values = [float(word.removesuffix("(ind)")) for word in line.split()]
    except ValueError:
        values = []
    if len(values) not in (1, 2) or (len(values) == 2 and values[1] < 0):
        raise OSError(
            f"it answered {line[:60]!r}. Answer `SOC` or `SOC SIGMA`, such as `0.8 0.01`, and "
            "begin any other line with #"
        )
    soc, sigma, *_ = (value if math.isfinite(value) else math.nan for value in (*values, math.nan))
    if first and soc > LARGEST_FIRST_SOC:
        raise OSError(f"it answered an SOC of {soc:g}. Give a fraction, such as 0.8 for 80 %")
    return soc, sigma
