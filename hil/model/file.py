"""Read model files."""

from pathlib import Path

from hil.files.library import find
from hil.files.yamlfile import load_yaml, parse
from hil.model.cellmodel import CellModel, check_format


def load_model(source: str | Path | CellModel) -> CellModel:
    """Load a model from a path or by its built-in name. A model is returned as it is."""
    if isinstance(source, CellModel):
        return source
    path = find("model", source)
    document = load_yaml(path)
    check_format(document.data, str(path))
    return parse(CellModel, document)
