"""Build the list of steps: write loops out, add ways to leave them, and limit its size."""

from collections.abc import Callable
from dataclasses import replace

from hil.cell import Cell
from hil.profile.step import Step, Stop
from hil.profile.step_limits import check_step
from hil.profile.syntax.schema import MAX_ENTRIES
from hil.profile.syntax.stops import Condition, direction, side_of

MAX_STEPS = 100_000
MAX_TABLE_ROWS = 1_000_000
_MAX_WORK = 5 * MAX_ENTRIES
"""Bounds the time spent on loops that multiply, even those that leave no step."""


class Sequence:
    """Steps in order. A loop's passes share their `Step` objects where they can."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._work = self._rows = 0
        self._counted: dict[int, Step] = {}

    def spend(self, work: int) -> None:
        """Count work done: 1 to copy a step, 5 to read one."""
        self._work += work
        if self._work > _MAX_WORK:
            raise ValueError(
                f"the profile has more than {MAX_ENTRIES} entries once its `each` loops and "
                "includes are written out, which is the limit. Split it, or use `repeat`"
            )

    def add(self, step: Step) -> None:
        """Add one step."""
        self._check_length(len(self.steps) + 1)
        self.steps.append(self._count_rows(step))

    def chamber_c(self) -> float | None:
        """Give the temperature that the chamber was last set to."""
        self.spend(len(self.steps) // 100)
        return next((step.value for step in reversed(self.steps) if step.kind == "chamber"), None)

    def repeat(self, start: int, count: int) -> None:
        """Have the steps from `start` on `count` times in all."""
        body = self.steps[start:]
        self._check_length(start + count * len(body))
        self.spend(count * len(body) // 100)
        del self.steps[start:]
        if not any(stop.jump is not None for step in body for stop in step.stops):
            self.steps += body * count if body else []
            return
        for done in range(count):
            shift = done * len(body)
            self.steps += self._changed(body, lambda step: _shifted(step, shift))  # noqa: B023

    def leave_on(self, start: int, condition: Condition, cell: Cell) -> None:
        """Have the steps from `start` on jump past their end when `condition` is met."""
        body, rising = self.steps[start:], condition.rising
        if condition.quantity in ("charge_ah", "drift_v_per_s"):
            raise ValueError("a loop ends on a voltage, a current, an SOC or a temperature")
        if condition.quantity == "current_a":
            rising = bool(rising)
        elif rising is None:
            ways = {direction(step) for step in _distinct(body) if step.kind != "rest"}
            rising = side_of(condition, ways.pop() if len(ways) == 1 else 0, active=True)
        stop = Stop(condition.quantity, rising, condition.value, jump=len(self.steps))

        def with_stop(step: Step) -> Step:
            if not _watches(step, stop):
                return step
            step = replace(step, stops=(stop, *step.stops))
            check_step(step, cell)
            return step

        self.steps[start:] = changed = self._changed(body, with_stop)
        if body and all(old is new for old, new in zip(body, changed, strict=True)):
            raise ValueError(f"no step of this loop can meet `until {condition.text}`. Remove it")

    def _changed(self, steps: list[Step], change: Callable[[Step], Step]) -> list[Step]:
        changed = {id(step): self._count_rows(change(step)) for step in _distinct(steps)}
        self.spend(len(changed) + len(steps) // 100)
        return [changed[id(step)] for step in steps]

    def _count_rows(self, step: Step) -> Step:
        if step.kind == "table" and id(step) not in self._counted:
            self._counted[id(step)] = step
            self._rows += len(step.table_current_a)
            if self._rows > MAX_TABLE_ROWS:
                raise ValueError(
                    f"the profile's tables have more than {MAX_TABLE_ROWS} rows in all, which is "
                    "the limit. Use `cyclic: true` in place of a loop, or split the profile"
                )
        return step

    @staticmethod
    def _check_length(length: int) -> None:
        if length > MAX_STEPS:
            raise ValueError(
                f"the loops make {length} steps or more, and the limit is {MAX_STEPS}. "
                "Repeat less, or split the profile"
            )


def _distinct(steps: list[Step]) -> list[Step]:
    return list({id(step): step for step in steps}.values())


def _shifted(step: Step, shift: int) -> Step:
    if not shift or all(stop.jump is None for stop in step.stops):
        return step
    stops = (s if s.jump is None else replace(s, jump=s.jump + shift) for s in step.stops)
    return replace(step, stops=tuple(stops))


def _watches(step: Step, stop: Stop) -> bool:
    """Whether a loop's stop applies to one of its steps."""
    if stop.quantity == "temperature_c":
        return step.kind != "chamber"
    if stop.quantity == "current_a":
        return step.kind == "voltage" or (step.taper and step.kind != "table")
    if step.kind in ("rest", "chamber") or direction(step) == (-1 if stop.rising else 1):
        return False
    # A tapered pulse is meant to ride on the limit and finish.
    return stop.quantity == "soc" or not (step.taper and step.kind != "table")
