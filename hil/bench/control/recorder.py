"""Put a run into its session, and pass its progress to a subscriber that cannot harm it."""

import math
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import accumulate
from typing import Any

from hil.bench.account import Account
from hil.bench.sample import Sample
from hil.errors import HilWarning
from hil.profile.planning.plan import Plan
from hil.progress import RunStatus
from hil.session import account as stored
from hil.session.recording import Event, StepRecord
from hil.session.writer import SessionWriter

Estimates = Callable[[], Mapping[str, tuple[float, float]]]

WALL_ORIGIN = "wall_origin_s"
"""The key in a session's metadata for the wall clock's time, in seconds, at its time 0."""
_CLOCK_STEP_S = 0.5
_STATUS_EVERY_S = 0.25
_QUIET_EVENTS = ("off", "on", "full", "empty", "stop", "doubt", "unsafe")
"""Kinds that only `resume` and the reports need, or that the run's result tells."""


class Recorder:
    """Takes times on the clock, and stores them from the session's start."""

    def __init__(
        self,
        writer: SessionWriter,
        true_soc: Callable[[], float] | None = None,
        origin_s: float = math.nan,
    ) -> None:
        self.writer = writer
        self._true_soc = true_soc
        self.origin_s = origin_s
        """The clock at the session's time 0. By default, at the first sample."""
        self.latest: Sample | None = None
        self.step: StepRecord | None = None
        self.index = 0
        self.messages: deque[str] = deque(maxlen=100)
        self.sampled = threading.Event()
        self._stored_s = self._wall_origin_s = -math.inf
        self._account: dict[str, Any] = {}
        self._said: set[tuple[str, int | None]] = set()

    def go_on_at(self, index: int, begun: StepRecord | None = None) -> None:
        """Put the next samples in this step, which an earlier run may have begun."""
        self.index, self.step = index, begun

    def keep_account(self, account: Account) -> None:
        """Store the account of the bench, if it has changed."""
        if (data := account.to_dict()) == self._account:
            return
        self._account = data
        self.writer.meta(stored.KEY, data)

    def keep_wall_time(self, now_s: float) -> None:
        """Store how the wall clock lies to the session's time, at first and whenever it is set."""
        wall_origin_s = time.time() - (now_s - self.origin_s)
        if abs(wall_origin_s - self._wall_origin_s) > _CLOCK_STEP_S:
            self._wall_origin_s = wall_origin_s
            self.writer.meta(WALL_ORIGIN, wall_origin_s)

    def show(self, sample: Sample) -> None:
        """Let the subscriber see a reading, whether or not it is stored."""
        if math.isnan(self.origin_s):
            self.origin_s = sample.time_s
        self.latest = sample
        if not self.sampled.is_set():
            self.sampled.set()

    def store(self, sample: Sample) -> None:
        """Store a reading, unless it is stored already."""
        if sample.time_s <= self._stored_s:
            return
        self.show(sample)
        self._stored_s = sample.time_s
        row = (sample.time_s - self.origin_s, sample.current_a, sample.voltage_v, sample.charge_ah)
        truth = (self._true_soc(),) if self._true_soc else ()
        self.writer.sample((*row, sample.temperature_c, self.index, *sample.extra, *truth))

    def mark_off(self, time_s: float, charge_ah: float) -> None:
        """Store that the current stopped at a time when nothing could be read."""
        if (latest := self.latest) is not None:
            self.store(
                latest._replace(
                    time_s=time_s,
                    current_a=0.0,
                    voltage_v=math.nan,
                    temperature_c=math.nan,
                    charge_ah=charge_ah,
                    extra=(math.nan,) * len(latest.extra),
                )
            )

    def begin_step(self, index: int, text: str, tag: str, time_s: float) -> None:
        """Store the start of a step. A second call for the same step corrects the time."""
        self.index = index
        self.step = StepRecord(index, text, tag, time_s - self.origin_s)
        self.writer.step(self.step)

    def end_step(self, time_s: float, ended_by: str) -> None:
        """Store the end of the present step."""
        if self.step is not None:
            self.writer.step(replace(self.step, end_s=time_s - self.origin_s, ended_by=ended_by))

    def note(self, time_s: float, kind: str, message: str, each_step: bool = True) -> None:
        """Store an event of this kind only once in a step, or else only once in the run."""
        if (key := (kind, self.index if each_step else None)) not in self._said:
            self._said.add(key)
            self.event(time_s, kind, message)

    def event(self, time_s: float, kind: str, message: str) -> None:
        """Store an event. Any thread may."""
        since_s = time_s - self.origin_s
        self.writer.event(Event(since_s if since_s > 0 else 0.0, kind, message))
        if kind not in _QUIET_EVENTS:
            self.messages.append(message)


class StatusFeed:
    """Calls `on_status` from a thread of its own, just after a reading, when the run is idle."""

    def __init__(
        self,
        recorder: Recorder,
        plan: Plan,
        on_status: Callable[[RunStatus], None],
        estimates: Estimates,
    ) -> None:
        self._recorder, self._plan = recorder, plan
        self._on_status, self._estimates = on_status, estimates
        self._after_s = [*accumulate(reversed(plan.step_durations_s), initial=0.0)][-2::-1]
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="hil-status", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Pass on the last status, unless the subscriber is stuck."""
        self._closing.set()
        self._recorder.sampled.set()
        self._thread.join(1.0)

    def _work(self) -> None:
        recorder, closing = self._recorder, False
        while not closing:
            recorder.sampled.wait()
            closing = self._closing.is_set()
            try:
                if recorder.latest is not None:
                    self._on_status(self._status(recorder.latest))
            except (Exception, SystemExit) as error:
                message = f"The status callback failed, and the run goes on without it: {error!r}"
                warnings.warn(message, HilWarning, stacklevel=1)
                return
            self._closing.wait(_STATUS_EVERY_S)
            recorder.sampled.clear()
            if self._closing.is_set():
                recorder.sampled.set()

    def _status(self, sample: Sample) -> RunStatus:
        recorder, steps = self._recorder, self._plan.profile.steps
        index, time_s = recorder.index, sample.time_s - recorder.origin_s
        in_step_s = time_s - recorder.step.start_s if recorder.step else 0.0
        left_s = max(self._plan.step_durations_s[index] - in_step_s, 0.0)
        return RunStatus(
            time_s=time_s,
            current_a=sample.current_a,
            voltage_v=sample.voltage_v,
            temperature_c=sample.temperature_c,
            charge_ah=sample.charge_ah,
            soc=sample.soc,
            step_index=index,
            step_count=len(steps),
            step_text=steps[index].text,
            remaining_s=left_s + self._after_s[index],
            estimates=self._estimates(),
            messages=tuple(recorder.messages.popleft() for _ in range(len(recorder.messages))),
            cell=self._plan.cell,
            profile=self._plan.profile.name,
        )
