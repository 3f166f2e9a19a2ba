"""Every simulated family, and the choice of a model that suits a cell."""

from collections.abc import Mapping
from typing import Any, TypeVar

from hil.errors import InputError
from hil.files.words import suggest
from hil.sim.families import (
    aimtti,
    ea,
    itech,
    keithley,
    keysight,
    korad,
    meters,
    rigol,
    rohde,
    siglent,
)
from hil.sim.families.watlow import F4t
from hil.sim.instruments.instrument import Instrument
from hil.sim.instruments.power import PowerInstrument, Rating

_Family = TypeVar("_Family", bound=Instrument)
_Plain = TypeVar("_Plain", meters.Meter, F4t)


def _by_name(*families: type[_Family]) -> dict[str, type[_Family]]:
    return {family.family: family for family in families}


POWER: dict[str, dict[str, type[PowerInstrument]]] = {
    "supply": _by_name(
        rigol.Dp800,
        siglent.Spd3303x,
        siglent.Spd1000x,
        keysight.E36300,
        rohde.Hmp,
        rohde.Nge,
        ea.Ps,
        korad.Ka3005p,
        rigol.Dp2000,
        aimtti.AimTti,
    ),
    "load": _by_name(
        siglent.Sdl1000x,
        rigol.Dl3000,
        itech.Bk8600,
        itech.It8500,
        keysight.El30000,
        ea.El,
        korad.Kel103,
    ),
    "two_quadrant": _by_name(keithley.Smu2450, ea.Psb, keithley.Smu2400),
}
"""For each role the first family is the default, and the EA one serves a cell too large for it."""
METERS = _by_name(meters.Truevolt, meters.Dmm6500, meters.Dm3058, meters.Sdm3045x)
THERMOMETERS: dict[str, type[meters.Meter]] = _by_name(meters.SerialThermometer)
CHAMBERS = _by_name(F4t)


def descriptions() -> dict[str, str]:
    """Each family's role and models."""
    groups: list[Mapping[str, Any]] = [*POWER.values(), METERS, THERMOMETERS, CHAMBERS]
    return {
        family.family: f"{family.role.replace('_', '-')}: {', '.join(family.models) or 'any size'}"
        for group in groups
        for family in group.values()
    }


def _find(
    families: Mapping[str, type[_Family]], choice: str, role: str
) -> tuple[type[_Family], str]:
    """The family of `FAMILY` or `FAMILY:MODEL`, and the model if one is named."""
    name, _, model = (part.strip() for part in choice.partition(":"))
    name = next(iter(families)) if name.lower() == "auto" else name.lower()
    if name not in families:
        raise InputError(f"No simulated {role} is called {name!r}. {suggest(name, families)}")
    return families[name], model.upper()


def power_model(role: str, choice: str, demand: Rating) -> tuple[type[PowerInstrument], str]:
    """The family and the model for a choice. What the choice leaves open is sized to `demand`."""
    family, model = _find(POWER[role], choice, role)
    model = model or family.model_for(demand)
    try:
        ratings = family.ratings(model)
    except KeyError:
        known = list(family.models) or [family.model_for(demand)]
        raise _no_such_model(family, model, known) from None
    if choice.lower() == "auto" and not any(rating.covers(demand) for rating in ratings):
        family = next(other for other in POWER[role].values() if issubclass(other, ea.Ea))
        model = family.model_for(demand)
    return family, model


def plain_model(
    families: Mapping[str, type[_Plain]], choice: str, role: str
) -> tuple[type[_Plain], str]:
    """The family and the model of a meter or a chamber."""
    family, model = _find(families, choice, role)
    if model and model not in family.models:
        raise _no_such_model(family, model, list(family.models))
    return family, model or family.models[0]


def _no_such_model(family: type[Instrument], model: str, known: list[str]) -> InputError:
    return InputError(
        f"The simulated {family.family} has no model {model!r}. Try {', '.join(known)}."
    )
