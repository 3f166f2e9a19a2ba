"""Load a session or a tester's file as a recording."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.cell import CellSource, load_cell
from hil.errors import InputError
from hil.files.library import find
from hil.files.units import positive
from hil.files.words import sentence
from hil.files.yamlfile import Document
from hil.profile.expand import Expander, Scope
from hil.profile.step import Profile
from hil.profile.syntax.scale import CAP_SETTINGS, Scale, tidy
from hil.profile.syntax.settings import COMMON, conform_to, match_names
from hil.profile.syntax.source import ParsedProfile, read_source
from hil.system import PathLike

ProfileSource = PathLike | Profile | Mapping[str, Any] | Sequence[Any]
"""A path, a built-in name, the content of a profile file, or just its list of steps."""

_SENTENCE = re.compile(r"(?i)(rest|charge|discharge|hold|soak) (at|for|until) ")


def load_profile(
    source: ProfileSource,
    cell: CellSource,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> Profile:
    """Resolve a profile for `cell`, refusing any step that is past the cell's limits.

    Parameters
    ----------
    source : path, name, mapping, list of steps or Profile
        A profile file, a built-in name, the content of a profile file, or just its steps. A
        `Profile` is returned as it is.
    cell : path, name or Cell
        The cell whose capacity and limits scale the profile.
    settings : mapping, optional
        Values for the profile's settings, as for `--set`.
    seed : int, optional
        Seeds random currents. A `seed` among the settings wins over it.

    Returns
    -------
    Profile

    Raises
    ------
    InputError
        If the profile, a setting or a drive cycle cannot be read, or a step is past a limit.
    """
    if isinstance(source, Profile):
        if settings:
            raise InputError("This profile is already resolved. Give settings to load_profile.")
        return source
    read = _read(source)
    name = read.file.name or Path(read.document.name).stem
    plain = Scale(load_cell(cell))
    try:
        given = match_names(settings or {}, [*read.file.settings, *COMMON])
        common = {key: _common(key, given.pop(key), plain) for key in COMMON if key in given}
        expander = _expander(common, plain, seed or 0)
        values = expander.values_of(read, given)
    except ValueError as error:
        raise InputError(f"Profile {name!r}: {sentence(error)}") from None
    expander.add_file(Scope(read, values))
    if not expander.sequence.steps:
        raise InputError(f"{read.document.name} has no step to run with these settings.")
    steps = tuple(expander.sequence.steps)
    return Profile(name, steps, read.document.text, values | common, expander.seed)


def _read(source: ProfileSource) -> ParsedProfile:
    if isinstance(source, str | os.PathLike):
        if not (isinstance(source, str) and _SENTENCE.match(source) and not os.path.exists(source)):
            return read_source(find("profile", source))
        source = [source]
    if isinstance(source, list | tuple):  # PyBaMM groups the steps of a cycle in a tuple
        source = [{"steps": list(item)} if isinstance(item, tuple) else item for item in source]
    data = source if isinstance(source, Mapping) else {"steps": source}
    return ParsedProfile.of(Document(data, "profile"), Path())


def _common(key: str, text: str, scale: Scale) -> str:
    try:
        if key == "seed" and not (text.isdecimal() and len(text) < 19):
            raise ValueError(f"{text[:40]!r} should be a whole number, such as 7")
        return text if key == "seed" else conform_to(COMMON[key].unit, text, scale)
    except ValueError as error:
        raise ValueError(f"the setting {key}: {error}") from None


def _expander(common: Mapping[str, str], plain: Scale, seed: int) -> Expander:
    charge_cap_a, discharge_cap_a = (
        plain.nominal_a(tidy(common[key]).removeprefix("up to ")) if key in common else math.inf
        for key in CAP_SETTINGS.values()
    )
    shortest_s = positive("s", common["min_period"]) if "min_period" in common else 0.0
    longest_s = positive("s", common["max_period"]) if "max_period" in common else math.inf
    if shortest_s > longest_s:
        raise ValueError("min_period is more than max_period. Swap them")
    scale = Scale(plain.cell, charge_cap_a, discharge_cap_a)
    return Expander(scale, int(common.get("seed", seed)), (shortest_s, longest_s))
