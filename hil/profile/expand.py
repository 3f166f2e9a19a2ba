"""Expand the entries of a profile file into a flat list of steps."""

import functools
import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from hil.errors import InputError
from hil.files.document import Place
from hil.files.library import builtin
from hil.files.units import positive, value_in
from hil.files.words import normalise_name
from hil.profile.current_tables import asks_for_power, drive_cycle_step, random_step
from hil.profile.drive_cycle.columns import read_cycle
from hil.profile.sequence import Sequence
from hil.profile.step import Step
from hil.profile.step_limits import check_step, hold_directions, peak_currents_a
from hil.profile.syntax.grammar import parse_step
from hil.profile.syntax.lists import items, length
from hil.profile.syntax.scale import Scale
from hil.profile.syntax.schema import Entry, Steps
from hil.profile.syntax.settings import SWITCH, fill, text_of
from hil.profile.syntax.source import ParsedProfile, read_source
from hil.profile.syntax.stops import conditions

MAX_INCLUDE_DEPTH = 8
MAX_FILES = 100


@dataclass(frozen=True)
class Scope:
    """What an entry takes over from the entries round it."""

    source: ParsedProfile
    values: Mapping[str, str]
    period_s: float = 1.0
    tag: str = ""
    tag_is_fixed: bool = False
    """Inside an include that has a tag, to which the included file's own tags give way."""
    depth: int = 0

    def fill(self, text: str) -> str:
        return fill(text, self.values)


class Expander:
    """Builds the steps of one profile, for one cell."""

    def __init__(self, scale: Scale, seed: int, periods_s: tuple[float, float]) -> None:
        self.scale, self.seed, self.periods_s = scale, seed, periods_s
        self.sequence = Sequence()
        self._included: dict[Path, ParsedProfile] = {}
        self._tables: dict[object, Step] = {}
        self._read_cycle = functools.cache(read_cycle)
        self._random_steps = itertools.count()

    def values_of(self, source: ParsedProfile, given: Mapping[str, str]) -> dict[str, str]:
        """Give the value of each of a file's settings."""
        values = {}
        for name, value in source.values(given, self.scale):
            self.sequence.spend(5 * length(value))
            values[name] = value
        return values

    def add_file(self, scope: Scope) -> None:
        """Add the steps of the scope's file."""
        file = scope.source.file
        self._add_all(file.steps, (), replace(scope, period_s=file.period_s or scope.period_s))

    def _add_all(self, entries: Steps, place: Place, scope: Scope, key: str = "steps") -> None:
        for index, entry in enumerate(entries):
            here = (*place, key, index)
            with scope.source.blame(here):
                self.sequence.spend(5)
                if isinstance(entry, str):
                    self._add_sentence(entry, None, here, scope)
                elif entry.when is None or self._holds(scope.fill(entry.when)):
                    self._add_entry(entry, here, scope)

    def _add_entry(self, entry: Entry, place: Place, scope: Scope) -> None:
        tag = scope.tag if entry.tag is None or scope.tag_is_fixed else scope.fill(entry.tag)
        scope = replace(scope, tag=tag, period_s=entry.period_s or scope.period_s)
        if entry.do:
            self._add_sentence(entry.do, entry, place, scope)
            return
        if entry.drive_cycle or entry.random:
            self.sequence.add(self._table(entry, place, scope))
            return
        start = len(self.sequence.steps)
        if entry.include:
            self._include(entry, scope.fill(entry.include), scope)
        elif entry.each:
            self._each(entry, normalise_name(entry.each.lstrip("$")), place, scope)
        elif entry.repeat:
            self._repeat(entry, _count("repeat", scope.fill(entry.repeat), 0), place, scope)
        else:
            self._add_all(entry.steps, place, scope)
        if entry.until:
            with scope.source.blame((*place, "until")):
                for condition in conditions(scope.fill(entry.until), self.scale):
                    self.sequence.leave_on(start, condition, self.scale.cell)

    def _repeat(self, entry: Entry, count: int, place: Place, scope: Scope) -> None:
        """Write out a loop, with its `then` after every so many passes and after the last."""
        every = _count("every", scope.fill(entry.every), 1) if entry.every else max(count, 1)
        blocks, left = divmod(count, every)
        for passes, times in [(every, blocks), *[(left, 1)] * bool(left)]:
            start = len(self.sequence.steps)
            self._add_all(entry.steps, place, scope)
            self.sequence.repeat(start, passes)
            self._add_all(entry.then, place, scope, "then")
            self.sequence.repeat(start, times)

    def _holds(self, when: str) -> bool:
        if normalise_name(when) == "can_charge":
            low_c, high_c = self.scale.cell.temperature_range_c(charging=True)
            chamber_c = self.sequence.chamber_c()
            return chamber_c is None or low_c < chamber_c < high_c
        if match := re.fullmatch(r"(.+?) is (not )?(.+)", when, re.IGNORECASE):
            left, right = (normalise_name(side).replace("_", "") for side in (match[1], match[3]))
            return (left == right) != bool(match[2])
        if when.lower() not in SWITCH:
            raise ValueError("`when` takes yes, no, `$name is VALUE` or `can charge`")
        return SWITCH[when.lower()]

    def _each(self, entry: Entry, name: str, place: Place, scope: Scope) -> None:
        steps, before, last = self.sequence.steps, "", len(self.sequence.steps)
        for value in items(scope.fill(text_of(entry.values))):
            self.sequence.spend(1)
            start = len(steps)
            self._add_all(entry.steps, place, replace(scope, values={**scope.values, name: value}))
            # Two rates that a limit has brought down to the same current are run once.
            may_be_reduced = value != before and value.lower().startswith("up to ")
            if may_be_reduced and steps[start:] == steps[last:start]:
                del steps[start:]
            else:
                before, last = value, start

    def _include(self, entry: Entry, name: str, scope: Scope) -> None:
        is_file = name.lower().endswith((".yaml", ".yml"))
        try:
            path = scope.source.beside(name) if is_file else builtin("profile", name)
        except InputError as error:
            raise ValueError(error) from None
        if scope.depth >= MAX_INCLUDE_DEPTH:
            raise ValueError(
                f"includes nest over {MAX_INCLUDE_DEPTH} deep. Does one include itself?"
            )
        if path not in self._included:
            if len(self._included) >= MAX_FILES:
                raise ValueError(f"more than {MAX_FILES} files are included, which is the limit")
            self._included[path] = read_source(path)
            self.sequence.spend(len(self._included[path].document.lines))
        source = self._included[path]
        given = {key: scope.fill(text_of(value)) for key, value in entry.settings.items()}
        values = self.values_of(source, given)
        self.add_file(
            Scope(source, values, scope.period_s, scope.tag, bool(scope.tag), scope.depth + 1)
        )

    def _add_sentence(self, text: str, entry: Entry | None, place: Place, scope: Scope) -> None:
        sentence = scope.fill(text)
        with scope.source.blame(place, sentence):
            step = parse_step(sentence, self.scale, scope.period_s, bool(entry and entry.taper))
            limit = scope.fill(entry.limit) if entry and entry.limit else None
            if step.kind == "voltage":
                step = replace(step, current_limit_a=self._hold_limit_a(step, limit))
            elif limit:
                raise ValueError("only a `Hold` takes a `limit`. Remove it")
            if entry and entry.tolerance:
                if step.kind != "chamber":
                    raise ValueError("only a `Soak` takes a `tolerance`. Remove it")
                step = replace(step, tolerance_c=positive("degC", scope.fill(entry.tolerance)))
            step = self._finish(step, scope)
        self.sequence.add(step)

    def _hold_limit_a(self, hold: Step, limit: str | None) -> float:
        before = self.sequence.steps[-1] if self.sequence.steps else hold
        if before.kind == "current" and any(
            stop.quantity == "voltage_v" and stop.value == hold.value for stop in before.stops
        ):
            limit = limit or f"up to {abs(before.value)} A"  # constant current, then voltage
        ways = hold_directions(hold, self.scale.cell)
        return min(self.scale.current_a(limit or "standard current", way) for way in ways)

    def _table(self, entry: Entry, place: Place, scope: Scope) -> Step:
        used = re.findall(r"\$\{?(\w+)", entry.model_dump_json())
        values = tuple(scope.values.get(normalise_name(name)) for name in used)
        key = (id(entry), scope.tag, scope.period_s, values)
        if key not in self._tables:
            if entry.random:
                seed = f"{self.seed}/{next(self._random_steps)}"
                step = random_step(entry, entry.random, seed, scope.fill, self.scale)
            else:
                path = scope.source.beside(scope.fill(entry.drive_cycle or ""))
                cycle = self._read_cycle(path, entry.positive, asks_for_power(entry, scope.fill))
                self.sequence.spend(len(cycle.values) // 10 + path.stat().st_size // 1000)
                step = drive_cycle_step(entry, cycle, scope.fill, self.scale)
            self._tables[key] = self._finish(replace(step, period_s=scope.period_s), scope)
        return self._tables[key]

    def _finish(self, step: Step, scope: Scope) -> Step:
        period_s = min(max(step.period_s, self.periods_s[0]), self.periods_s[1])
        step = replace(step, period_s=period_s, tag=scope.tag)
        check_step(step, self.scale.cell)
        peaks_a = peak_currents_a(step, self.scale.cell)
        for charging, peak_a in zip((True, False), peaks_a, strict=True):
            self.scale.check_cap(peak_a, charging)
        return step


def _count(key: str, text: str, least: int) -> int:
    if (count := value_in("", text)) < least or not count.is_integer():
        raise ValueError(f"`{key}` takes a whole number from {least}, not {count:g}")
    return int(count)
