"""What the library raises and warns. Messages name the value, the place and the remedy."""


class HilError(Exception):
    """Base of every error that is meant for the user to read."""


class InputError(HilError):
    """A file, option or request cannot be used. Nothing was switched on or changed."""


class InstrumentError(HilError):
    """An instrument did not answer, or did not do as it was told."""


class HilWarning(UserWarning):
    """The work went on, but the user should know something about its result."""


def check_range(name: str, value: float | None, low: float, high: float) -> None:
    """Refuse a value that is given and is not within `low` to `high`. NaN never is."""
    if value is not None and not low <= value <= high:
        raise InputError(f"{name} is {value:g}. Give a value from {low:g} to {high:g}.")


def check_soc(name: str, value: float | None) -> None:
    """Refuse an SOC that is given and is not a fraction."""
    if value is not None and not 0 <= value <= 1:
        raise InputError(f"{name} is {value:g}. SOC is a fraction from 0 to 1: for 80 %, give 0.8.")
