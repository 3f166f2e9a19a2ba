"""Read the account of the bench that a run stores in its session, as `meta["account"]`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

KEY = "account"
DIRECTIONS = ("charge", "discharge")
_COARSE_C = 0.02
"""An ammeter whose step is more than this C-rate can miscount 1 % of the capacity in an hour."""


@dataclass(frozen=True)
class BenchLimits:
    """What the bench leaves in a recording's numbers. Nothing is known of another tester's."""

    leads_in_voltage: tuple[str, ...] = ()
    """The `DIRECTIONS` in which leads, fuse or holder count as part of the cell's resistance."""
    offsets_a: tuple[tuple[str, float], ...] = ()
    """Each ammeter's label, and what it read with no current flowing, with charge positive."""
    offsets_removed: bool = False
    """Whether `current_a` and `charge_ah` are stored without those offsets."""
    resistance_ohm: float = 0.0
    """The most that the stored voltage moved for each ampere of an edge, or 0 if not measured."""
    coarse_steps_a: tuple[tuple[str, float], ...] = ()
    """The label and the resolution of each ammeter that is coarse for this cell."""

    @property
    def leads_warning(self) -> str:
        """The sentence that belongs beside R0, or nothing."""
        if not self.leads_in_voltage:
            return ""
        remedy = "`shared_resistance_ohm`"
        if "discharge" in self.leads_in_voltage:
            remedy = f"`lead_resistance_ohm` and {remedy}"
        return (
            f"The voltage is measured through power leads, so in "
            f"{' and '.join(self.leads_in_voltage)} R0 includes leads, fuse and holder. Use remote "
            f"sense, or give {remedy} in the bench file."
        )

    @property
    def offset_note(self) -> str:
        """The sentence that reports the current offsets, or nothing."""
        if not self.offsets_a:
            return ""
        each = ", ".join(f"{label} {1000 * zero_a:+.3g} mA" for label, zero_a in self.offsets_a)
        fate = "taken out of" if self.offsets_removed else "still in"
        return f"A current offset was measured ({each}), and is {fate} the current and the charge."

    @property
    def resolution_note(self) -> str:
        """The sentence that reports the coarse ammeters, or nothing."""
        if not self.coarse_steps_a:
            return ""
        each = ", ".join(f"{label} {1000 * step_a:g} mA" for label, step_a in self.coarse_steps_a)
        return (
            f"The current is read in coarse steps for this cell ({each}), so the count of a "
            "tapering current may be off by half a step. Take `current` from a shunt."
        )


def bench_limits(meta: Mapping[str, Any]) -> BenchLimits:
    """Read a recording's metadata. A session without an account is judged by its bench file."""
    account = _mapping(meta.get(KEY))
    leads = account.get("leads_in_voltage")
    if not isinstance(leads, list):
        leads = leads_in_voltage(_mapping(meta.get("bench")))
    capacity_ah = _mapping(meta.get("cell")).get("capacity_ah")
    fine_a = _COARSE_C * capacity_ah if isinstance(capacity_ah, int | float) else math.inf
    seen_ohm = _mapping(account.get("resistance_ohm")).values()
    return BenchLimits(
        tuple(way for way in DIRECTIONS if way in leads),
        _figures(account, "zero_a", 0.0),
        account.get("zeros_removed") is True,
        max([0.0, *(ohm for ohm in seen_ohm if isinstance(ohm, float) and math.isfinite(ohm))]),
        _figures(account, "resolution_a", fine_a),
    )


def _figures(account: Mapping[str, Any], key: str, least: float) -> tuple[tuple[str, float], ...]:
    """Give each instrument's label and figure, where that is larger in size than `least`."""
    entries = _mapping(account.get("instruments")).items()
    figures = ((str(label), _mapping(entry).get(key)) for label, entry in entries)
    return tuple((k, x) for k, x in figures if isinstance(x, float) and least < abs(x) < math.inf)


def leads_in_voltage(bench: Mapping[str, Any]) -> list[str]:
    """Find the directions in which a bench file leaves a drop in the leads uncorrected."""
    stages = [label for label in ("supply", "load", "two_quadrant") if label in bench]
    voltmeter = _mapping(bench.get("voltage")).get("source", stages[-1] if stages else None)
    if voltmeter not in stages or (entry := _mapping(bench[voltmeter])).get("sense"):
        return []
    own = {"supply": ["charge"], "load": ["discharge"]}.get(voltmeter, list(DIRECTIONS))
    # Commissioning measures the leads, and not the fuse and the holder.
    partial = bench.get("commissioned") and bench.get("shared_resistance_ohm") is None
    ways = [] if entry.get("lead_resistance_ohm") and not partial else own
    # An idle load sees the drop that the supply's current makes in the path they share.
    if voltmeter == "load" and "supply" in stages and bench.get("shared_resistance_ohm") is None:
        ways = ["charge", *ways]
    return ways


def _mapping(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}
