"""Text for people to read."""

import re

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Spell out control characters, so that text from a file cannot steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], text)


def duration(seconds: float) -> str:
    """A length of time in its two largest units, such as `2 h 05 min`."""
    if not abs(seconds) < float("inf"):
        return "unknown"
    if seconds < 59.95:
        return f"{round(seconds, 1):g} s"
    if round(seconds) < 3600:
        return "{} min {:02d} s".format(*divmod(round(seconds), 60))
    if round(seconds / 60) < 48 * 60:
        return "{} h {:02d} min".format(*divmod(round(seconds / 60), 60))
    return "{} d {} h".format(*divmod(round(seconds / 3600), 24))
