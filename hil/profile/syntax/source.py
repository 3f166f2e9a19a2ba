"""A profile file as it was read, before it is scaled to a cell."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.files.document import Place
from hil.files.words import normalise_name, quote, sentence
from hil.files.yamlfile import Document, load_yaml, parse
from hil.profile.syntax.scale import Scale
from hil.profile.syntax.schema import ProfileFile
from hil.profile.syntax.settings import COMMON, conform, fill, match_names, text_of


@dataclass(frozen=True)
class ParsedProfile:
    """The content of a profile file, and the folder that its paths start from."""

    file: ProfileFile
    document: Document
    folder: Path

    @classmethod
    def of(cls, document: Document, folder: Path) -> "ParsedProfile":
        """Check a document as a profile."""
        if isinstance(document.data, list):
            raise InputError(f"{document.name} is only a list. Put the line `steps:` above it.")
        file = parse(ProfileFile, document)
        for name in file.settings:
            if normalise_name(name) in COMMON or not normalise_name(name).isidentifier():
                raise InputError(
                    f"{document.where(('settings', name))}: a setting cannot be called {name!r}. "
                    f"Use a plain word other than {', '.join(COMMON)}."
                )
        return cls(file, document, folder)

    def beside(self, name: str) -> Path:
        """Give a file that the profile names: in its own folder, or else in the working folder."""
        typed = Path(os.path.expanduser(name.replace("\\", "/")))
        for path in (self.folder / typed, typed):
            if os.path.isfile(path):
                return path
        raise ValueError(
            f"{self.folder / typed} is not a file. Paths start at the profile's folder"
        )

    @contextmanager
    def blame(self, place: Place, subject: str = "") -> Iterator[None]:
        """Give a ValueError the file and line that it is about."""
        try:
            yield
        except ValueError as error:
            about = f"{quote(subject)}: " if subject else ""
            raise InputError(f"{self.document.where(place)}: {about}{sentence(error)}") from None

    def values(self, given: Mapping[str, Any], scale: Scale) -> Iterator[tuple[str, str]]:
        """Give the name and value of each of the file's settings: as given, or else its default."""
        chosen = match_names(given, self.file.settings)
        values: dict[str, str] = {}
        for typed, setting in self.file.settings.items():
            name = normalise_name(typed)
            try:
                default = fill(text_of(setting.default), values)
                values[name] = conform(chosen.get(name, default), setting, default, scale)
            except ValueError as error:
                if name in chosen:
                    raise ValueError(f"the setting {name}: {error}") from None
                where = self.document.where(("settings", name))
                raise InputError(f"{where}: {name}: {sentence(error)}") from None
            yield name, values[name]


def read_source(path: Path) -> ParsedProfile:
    """Read a profile file."""
    return ParsedProfile.of(load_yaml(path), path.parent)
