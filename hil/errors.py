"""What the library raises and warns. Messages name the value, the place and the remedy."""


class HilError(Exception):
    """Base of every error that is meant for the user to read."""


class InputError(HilError):
    """A file, option or request cannot be used. Nothing was switched on or changed."""


class InstrumentError(HilError):
    """An instrument did not answer, or did not do as it was told."""


class HilWarning(UserWarning):
    """The work went on, but the user should know something about its result."""
