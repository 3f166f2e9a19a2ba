"""The ways in which an exchange with an instrument fails."""

from hil.errors import InstrumentError


class LinkError(InstrumentError):
    """An exchange with the instrument called `label` failed. Its state is unknown."""

    def __init__(self, label: str, message: str) -> None:
        super().__init__(message)
        self.label = label


class SettingRefused(InstrumentError):
    """A setting did not read back. `place` names its entry in the driver file."""

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(message)
        self.place = place


class ProtectionTripped(InstrumentError):
    """An output is off because one of its protections acted, or may have."""


class Impostor(LinkError):
    """Another instrument now answers at this address."""


class Missed(LinkError):
    """A query that came straight after a setting got no reply."""


class Unanswered(Exception):
    """The instrument is well, but met a query with silence, as it does one that it lacks."""

    def __init__(self, after_setting: bool) -> None:
        super().__init__()
        self.after_setting = after_setting
