"""A model and its estimator as C99 for a battery management system.

The templates in `c/` follow the Python kernels function by function, and take every table and
setting from them. The tests compile the result and compare the two.
"""

import re
import shlex
from pathlib import Path
from typing import Any

import jinja2

from hil.errors import InputError
from hil.estimate import intake
from hil.estimate.joint import bank, ekf, power, priors, screening, state, step
from hil.estimate.joint.estimator import Joint
from hil.estimate.papers.ekf import Ekf
from hil.estimate.registry import DEFAULT, make_estimator
from hil.exports import ctext
from hil.exports.result import Export
from hil.exports.vectors import make_vectors
from hil.files.output import check_output, write_atomic
from hil.model import kernel
from hil.model.cellmodel import CellModel
from hil.version import __version__

ESTIMATORS = ("joint", "ekf", "coulomb")
MARK = "Written by hil export"
GUESS = 0.7

_KERNELS = (kernel, intake, state, ekf, priors, bank, power, screening, step)
_MEANINGS = {
    "soc": "state of charge",
    "soc_sigma": "its standard deviation; NAN from charge counting",
    "voltage_v": "what was expected before the reading was seen",
    "capacity_ah": "of this cell",
    "resistance_ratio": "this cell's pulse resistance over the model's",
    "current_offset_a": "what the current sensor adds",
    "discharge_power_w": "what the cell can give in a pulse, within its limits",
    "charge_power_w": "what it can take",
}


def write_c(model: CellModel, out: Path, estimator: str | None) -> Export:
    """Write NAME.c, NAME.h and NAME_test.c. Every public C name begins with NAME."""
    spec = re.sub(r"\s", "", estimator or DEFAULT)
    if spec.partition(":")[0] not in ESTIMATORS:
        raise InputError(f"The estimator {spec!r} has no C. Choose from {', '.join(ESTIMATORS)}.")
    stem = out.stem if out.suffix.lower() in (".c", ".h") else out.name
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]*", stem):
        raise InputError(
            f"{out.name!r} would not suit a C compiler. Name it with letters, digits, _ and -."
        )
    names = {"source.c": f"{stem}.c", "header.h": f"{stem}.h", "test.c": f"{stem}_test.c"}
    paths = {template: _ours(out.with_name(name)) for template, name in names.items()}
    context, templates = _context(model, spec, stem), _templates()
    texts = {path: templates.get_template(f"{t}.j2").render(context) for t, path in paths.items()}
    for path, text in texts.items():
        write_atomic(path, text)
    source, _, test = (_quoted(path) for path in paths.values())
    program = _quoted(out.with_name(f"{stem}_test"))
    usage = (f"cc -std=c99 {source} {test} -lm -o {program} && {program}",)
    note = f"The estimator is {spec}. {stem}.h says how to call it, and the line above tests it."
    return Export("c", tuple(texts), usage=usage, notes=(note,))


def _ours(path: Path) -> Path:
    """Firmware's own sources lie in the same folder, and two of the three names are not typed."""
    if check_output(path).exists():
        with path.open("rb") as file:
            if (start := file.readline(200)) and MARK.encode() not in start:
                raise InputError(f"{path} exists, and hil did not write it. Use another name.")
    return path


def _quoted(path: Path) -> str:
    return shlex.quote(path.as_posix() if path.is_absolute() else f"./{path.as_posix()}")


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("c")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {"real": ctext.real, "text": ctext.text}
    templates.globals.update(array=ctext.array, define=ctext.define, heading=ctext.heading)
    return templates


def _context(model: CellModel, spec: str, stem: str) -> dict[str, Any]:
    """All that the templates may use."""
    estimator = make_estimator(spec, model, GUESS)
    p = estimator.packed if isinstance(estimator, Ekf) else model.packed()
    name = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_")
    name = name if name[:1].isalpha() else f"cell_{name}".rstrip("_")
    two_ways = (p.resistance_ohm[:, 0] != p.resistance_ohm[:, 1]).any()
    context = {
        "banner": f"{MARK} (hil {__version__}). Export again rather than edit.",
        "stem": stem,
        "name": name,
        "NAME": name.upper(),
        "spec": spec,
        "estimator": spec.partition(":")[0],
        "columns": {column: _MEANINGS[column] for column in estimator.columns},
        "model": model,
        "p": p,
        "pairs": len(p.tau_s) - 1,
        "model_states": kernel.state_size(p),
        "resistance_ohm": p.resistance_ohm[:, : 1 + two_ways],
        "elements": [f"R{n}" for n in range(len(p.tau_s))],
        "directions": ["discharge", "charge"] if two_ways else [],
        "k": _constants(),
        "vectors": make_vectors(model, spec, (GUESS,) if "guess_sigma" in spec else (None, GUESS)),
    }
    if isinstance(estimator, Ekf):
        context["tuning"] = estimator.tuning
    if isinstance(estimator, Joint):
        context["s"], context["shared"] = estimator.settings[0], estimator.shared[0]
    return context


def _constants() -> dict[str, Any]:
    """The named numbers of the kernels."""
    return {name: v for module in _KERNELS for name, v in vars(module).items() if name.isupper()}
