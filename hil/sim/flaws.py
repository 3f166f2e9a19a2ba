"""Describe how one instrument and its leads fall short of their family's usual figures."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

from hil.errors import InputError
from hil.files.words import quote, suggest


@dataclass(frozen=True)
class Flaws:
    """The flaws of a supply, a load or a two-quadrant instrument. None keeps the usual figure."""

    lead_ohm: float | None = None
    """Its own two leads, up to where they join the other instrument's."""
    refresh_s: float | None = None
    """A new reading appears this often,"""
    lag_s: float = 0.0
    """and is already this old."""
    offset_v: float = 0.0
    """Its voltmeter reads this much high. It regulates by that voltmeter too."""
    setting_error_v: float = 0.0
    """It regulates to this much above its voltage setting, and reads that truly."""
    offset_a: float = 0.0
    """Its ammeter reads this much high, in the instrument's own sign."""
    shows_negative: bool = False
    """Its ammeter shows readings below zero. Otherwise a negative offset is hidden at rest."""
    noise_v: float | None = None
    noise_a: float | None = None
    """Standard deviations."""
    step_v: float | None = None
    step_a: float | None = None
    """The resolution of the readings."""
    least_ohm: float | None = None
    """The resistance of a load that is fully on."""


FlawsLike = Flaws | Mapping[str, float]
_KEYS = tuple(field.name for field in fields(Flaws))
_SIGNED = ("offset_v", "offset_a", "setting_error_v")
_POSITIVE = ("refresh_s", "step_v", "step_a")


def merge_flaws(role: str, *layers: FlawsLike) -> Flaws:
    """Lay each set of flaws over the one before, and check the result."""
    merged: dict[str, float] = {}
    for layer in layers:
        merged |= vars(layer) if isinstance(layer, Flaws) else layer
    for key, value in merged.items():
        if key not in _KEYS:
            raise InputError(f"The {role} has no flaw {quote(key)}. {suggest(key, _KEYS)}")
        if value is None:
            continue
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise InputError(f"The {role}'s {key} is {value!r}. Give a finite number.")
        if key not in _SIGNED and (value < 0 or (value == 0 and key in _POSITIVE)):
            least = "more than 0" if key in _POSITIVE else "0 or more"
            raise InputError(f"The {role}'s {key} is {value:g}. Give {least}.")
    return Flaws(**merged)  # type: ignore[arg-type]
