"""The file that holds a campaign's sessions together: `NAME.campaign.json`, beside `NAME.h5`."""

import json
import re
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from hil.errors import InputError
from hil.files.output import write_atomic
from hil.files.text import read_text


class Manifest(BaseModel):
    """What a campaign was asked to do, and how far it has come. It does not grow."""

    format: Literal["hil-campaign"] = "hil-campaign"
    format_version: Literal[1] = 1
    profile: str
    """The name of a built-in profile, or the path of a file."""
    settings: dict[str, str]
    cell: dict[str, Any]
    sim: str | None = None
    """The bench's name, if it is `sim` or one of its presets."""
    seed: int | None = None
    sessions: int = 0
    """How many are complete."""
    cycles: int = 0
    first_ah: float | None = None
    latest_ah: float | None = None
    """The capacities in the first and the latest reference test."""

    def save(self, first: Path) -> None:
        """Write it beside the first session."""
        write_atomic(manifest_path(first), self.model_dump_json(indent=1) + "\n")


def manifest_path(first: Path) -> Path:
    """Where the manifest of the campaign that begins with the session `first` is."""
    return first.with_suffix(".campaign.json")


def session_path(first: Path, number: int) -> Path:
    """The campaign's session of this number, from 1: `life.h5`, `life-002.h5` and so on."""
    return first if number == 1 else first.with_stem(f"{first.stem}-{number:03d}")


def first_session(session: Path) -> Path | None:
    """The first session of the campaign that this one belongs to, if it belongs to one."""
    stems = (session.stem, re.sub(r"(?<=.)-\d{3,}$", "", session.stem))
    firsts = (session.with_stem(stem) for stem in stems if stem)
    return next((first for first in firsts if manifest_path(first).is_file()), None)


def campaign_sessions(session: Path) -> list[Path]:
    """All the sessions of a campaign, if this is its first, and otherwise this one alone."""
    found = [session]
    if session.suffix == ".h5" and first_session(session) == session:
        while (later := session_path(session, len(found) + 1)).is_file():
            found.append(later)
    return found


def load_manifest(first: Path) -> Manifest:
    """Read the manifest beside a campaign's first session."""
    path = manifest_path(first)
    try:
        return Manifest.model_validate(json.loads(read_text(path)))
    except (ValueError, ValidationError):
        raise InputError(
            f"{path} is damaged, or from a later release. Restore it, or remove it to treat the "
            "campaign's sessions one by one."
        ) from None
