"""A profile file as it was read, before it is scaled to a cell."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.files.words import fold
from hil.files.yamlfile import Document, load_yaml, parse
from hil.profile.scale import Scale
from hil.profile.schema import ProfileFile
from hil.profile.settings import COMMON, conform, fill, match_names, text_of


@dataclass(frozen=True)
class Source:
    """The content of a profile file, and the folder that its paths start from."""

    file: ProfileFile
    document: Document
    folder: Path
    tag: str = ""
    """The tag of the entry that included it, which its own tags give way to."""

    @classmethod
    def of(cls, document: Document, folder: Path) -> "Source":
        """Check a document as a profile."""
        file = parse(ProfileFile, document)
        for name in file.settings:
            if fold(name) in COMMON or not fold(name).isidentifier():
                raise InputError(
                    f"{document.where(('settings', name))}: a setting cannot be called {name!r}. "
                    f"Use a plain word other than {', '.join(COMMON)}."
                )
        return cls(file, document, folder)

    def values(self, given: Mapping[str, Any], scale: Scale) -> dict[str, str]:
        """The value of each of the file's settings: as given, or else its default."""
        chosen = match_names(given, self.file.settings)
        values: dict[str, str] = {}
        for typed, setting in self.file.settings.items():
            name = fold(typed)
            try:
                default = fill(text_of(setting.default), values)
                values[name] = conform(chosen.get(name, default), setting, default, scale)
            except ValueError as error:
                if name in chosen:
                    raise ValueError(f"the setting {name}: {error}") from None
                where = self.document.where(("settings", name))
                raise InputError(f"{where}: {name}: {str(error).rstrip('.')}.") from None
        return values


def read_source(path: Path) -> Source:
    """Read a profile file."""
    return Source.of(load_yaml(path), path.parent)
