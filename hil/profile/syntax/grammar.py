"""Parse a sentence as a step: `Discharge at 1C for 10 s or until 2.5 V (0.1 s period)`."""

import re
from dataclasses import replace

from hil.files.units import amount, positive, value_in
from hil.files.words import quote, suggest
from hil.profile.step import Step
from hil.profile.syntax.scale import Scale, is_current, tidy
from hil.profile.syntax.stops import conditions, stop_for

MAX_SENTENCE = 500

_VERBS = ("Rest", "Charge", "Discharge", "Hold", "Soak")
_EXAMPLES = {
    "rest": "Rest for 10 min",
    "charge": "Charge at C/2 until 4.2 V",
    "discharge": "Discharge at 1C for 10 s or until 2.5 V",
    "hold": "Hold at 4.2 V until C/50",
    "soak": "Soak at 25 degC for 1 h",
}


def parse_step(sentence: str, scale: Scale, period_s: float = 1.0, taper: bool = False) -> Step:
    """Read a step. ValueError says what is wrong, and how to write it."""
    if len(sentence) > MAX_SENTENCE:
        raise ValueError(f"a step has at most {MAX_SENTENCE} characters. Start each with `- `")
    text = " ".join(sentence.split()).removesuffix(".")
    if " - " in text:
        raise ValueError("this runs into the next step. Line up the `-` that starts each")
    if period := re.fullmatch(r"(.*?) ?\(([^()]+) period ?\)", text, re.IGNORECASE):
        text, period_s = period[1], positive("s", period[2])
    action, *clauses = re.split(r"(?i),? (?:or )?(for|until)\b ?", text)
    times = [rest for word, rest in _pairs(clauses) if word == "for"]
    untils = [rest for word, rest in _pairs(clauses) if word == "until"]
    if len(times) > 1:
        raise ValueError("`for` is given twice. Keep one, or start each step with `- `")
    step = _action(action, positive("s", times[0]) if times else None, scale)
    if not clauses or (step.kind == "chamber" and untils):
        example = _EXAMPLES[action.split()[0].lower()]
        wanted = "`for` alone" if step.kind == "chamber" else "`for` or `until`"
        raise ValueError(f"say when it ends with {wanted}, as in `{example}`")
    if taper and step.kind not in ("current", "power"):
        raise ValueError("only a step at a current or a power can taper. Remove `taper`")
    step = replace(step, period_s=period_s, taper=taper, text=step.text + text[len(action) :])
    return with_stops(step, " or ".join(untils), scale) if untils else in_numbers(step, scale)


def with_stops(step: Step, until: str, scale: Scale) -> Step:
    """Add the conditions in `until` to a step."""
    stops = tuple(stop_for(step, condition) for condition in conditions(until, scale))
    return in_numbers(replace(step, stops=stops), scale)


def in_numbers(step: Step, scale: Scale) -> Step:
    """Put the cell's figures into a step's text, in place of their names."""
    cell = scale.cell
    text = re.sub(r"(?i)max(imum)? voltage", f"{cell.voltage_max_v:g} V", step.text)
    text = re.sub(r"(?i)min(imum)? voltage", f"{cell.voltage_min_v:g} V", text)
    text = re.sub(r"(?i)cut-?off current", f"{cell.cutoff_current_a:g} A", text)
    return step if text == step.text else replace(step, text=text)


def _pairs(clauses: list[str]) -> list[tuple[str, str]]:
    return [(word.lower(), rest) for word, rest in zip(clauses[::2], clauses[1::2], strict=True)]


def _action(action: str, duration_s: float | None, scale: Scale) -> Step:
    typed_verb, _, rest = action.partition(" ")
    verb = typed_verb.lower()
    if verb == "run":
        raise ValueError("a drive cycle is played from its file. Write `- drive_cycle: FILE.csv`")
    if verb not in _EXAMPLES:
        raise ValueError(f"{quote(typed_verb)} is not a kind of step. {suggest(verb, _VERBS)}")
    if verb == "rest" and not rest:
        return Step("rest", action, duration_s=duration_s)
    if verb == "rest" or not rest.lower().startswith("at "):
        raise ValueError(f"write it like `{_EXAMPLES[verb]}`")
    level = rest[3:]
    if verb == "soak":
        return Step("chamber", action, value_in("degC", level), duration_s)
    if verb == "hold":
        if is_current(level):
            raise ValueError("`Hold` takes a voltage. For a current, use `Charge` or `Discharge`")
        return Step("voltage", action, scale.voltage_v(level), duration_s)
    return _drive(typed_verb, level, duration_s, scale)


def _drive(verb: str, level: str, duration_s: float | None, scale: Scale) -> Step:
    sign = 1 if verb.lower() == "charge" else -1
    if is_current(level):
        current_a = scale.current_a(level, sign > 0, duration_s)
        is_plain = not re.search("up to|of|current", tidy(level))
        text = f"{verb} at {level if is_plain else f'{current_a:.6g} A'}"
        return Step("current", text, sign * current_a, duration_s)
    unit = "V" if tidy(level).endswith(" voltage") else amount(level).unit
    text = f"{verb} at {level}"
    if unit == "W":
        return Step("power", text, sign * positive("W", level), duration_s)
    if unit == "Ohm" and sign < 0:
        return Step("resistance", text, positive("Ohm", level), duration_s)
    if unit == "V":
        raise ValueError(
            f"that names no current. Write `{verb} at C/2 until {level}`, then `Hold at {level}`"
        )
    others = "or a power" if sign > 0 else "a power or a resistance"
    raise ValueError(f"{quote(level)} should be a current, such as 1C or 500 mA, {others}")
