"""A model and its estimator as C99 for a battery management system.

The templates in `c/` follow the Python kernels function by function, and take every table and
setting from them. The tests compile the result and compare the two.
"""

import re
import textwrap
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from hil.errors import InputError
from hil.estimate import intake
from hil.estimate.joint import gauge, priors, state, tuning
from hil.estimate.joint.estimator import Joint
from hil.estimate.papers import kalman
from hil.estimate.papers.ekf import Ekf
from hil.estimate.registry import DEFAULT, make_estimator
from hil.exports import ctext
from hil.exports.result import Export
from hil.exports.vectors import make_vectors
from hil.files.output import check_output, write_atomic
from hil.model import kernel
from hil.model.cellmodel import CellModel
from hil.system import quote_argument
from hil.version import __version__

ESTIMATORS = ("joint", "ekf", "coulomb")
MARK = "Written by hil export"
GUESS = 0.7

_KERNELS = (kernel, intake, state, priors, gauge, kalman)
_TEMPLATES = Path(__file__).with_name("c")
_PUBLIC_ENDINGS = ("state", "window", "gauge")
"""Of public names that a private one could equal, as `reset_state` does in an export `reset.c`."""
_MEANINGS = {
    "soc": "state of charge",
    "soc_sigma": "its standard deviation; NAN from charge counting",
    "voltage_v": "what was expected before the reading was seen",
    "capacity_ah": "of this cell",
    "resistance_ratio": "this cell's pulse resistance over the model's",
    "current_offset_a": "what the current sensor adds",
    "discharge_power_w": "what the cell can give in a pulse, within its limits",
    "charge_power_w": "what it can take",
    "capacity_sigma_ah": "the standard deviation of capacity_ah",
}


def write_c(model: CellModel, out: Path, estimator: str | None) -> Export:
    """Write NAME.c, NAME.h and NAME_test.c. Every public C name begins with NAME."""
    spec = (estimator or DEFAULT).strip()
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
    link, macro = _quoted(out.with_name(f"{stem}_link")), f"-D{context['NAME']}_LINK"
    usage = (f"cc -std=c99 {source} {test} -lm -o {program} && {program}",)
    notes = (
        f"The estimator is {spec}. {stem}.h says how to call it, and the line above tests it.",
        f"For `hil replay --firmware`, build: cc -std=c99 {macro} {source} -lm -o {link}",
        model.fitted_range(),
    )
    return Export("c", tuple(texts), usage=usage, notes=tuple(filter(None, notes)))


def _ours(path: Path) -> Path:
    """Firmware's own sources lie in the same folder, and two of the three names are not typed."""
    if check_output(path).exists():
        with path.open("rb") as file:
            if (start := file.readline(200)) and MARK.encode() not in start:
                raise InputError(f"{path} exists, and hil did not write it. Use another name.")
    return path


def _quoted(path: Path) -> str:
    return quote_argument(path.as_posix() if path.is_absolute() else f"./{path.as_posix()}")


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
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
    guesses = (GUESS,) if re.search(r"[:,]\s*guess_sigma", spec) else (None, GUESS)
    p = estimator.packed if isinstance(estimator, Ekf) else model.packed()
    name = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_")
    taken = any(f"{name}_{ending}" in _words() for ending in _PUBLIC_ENDINGS)
    name = name if name[:1].isalpha() and not taken else f"cell_{name}".rstrip("_")
    two_ways = (p.resistance_ohm[:, 0] != p.resistance_ohm[:, 1]).any()
    context = {
        "banner": f"{MARK} (hil {__version__}). Export again rather than edit.",
        "stem": stem,
        "name": name,
        "NAME": name.upper(),
        "spec": re.sub(
            r"[^\w:=,.+-]", "_", re.sub(r"\s", "", spec), flags=re.ASCII
        ),  # in a comment
        "fitted_range": textwrap.wrap(model.fitted_range().replace("°", "deg"), 96),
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
        "vectors": make_vectors(model, spec, guesses),
    }
    if isinstance(estimator, Ekf):
        context["tuning"] = estimator.tuning
    if isinstance(estimator, Joint):
        context["s"], context["shared"] = estimator.settings[0], estimator.shared[0]
        context["health"], context["sections"] = estimator.health, _tuning()
    return context


def _constants() -> dict[str, Any]:
    """Collect the named numbers of the kernels."""
    return {name: v for module in _KERNELS for name, v in vars(module).items() if name.isupper()}


def _tuning() -> dict[str, dict[str, tuple[float, str]]]:
    """Select the constants of `joint` that the C names. The others only go into its tables."""
    words = _words()
    return {
        title: {key: entry for key, entry in section.items() if key.upper() in words}
        for title, section in tuning.SECTIONS.items()
    }


@cache
def _words() -> set[str]:
    """Collect every identifier in the templates of `joint`."""
    sources = " ".join(path.read_text("utf-8") for path in _TEMPLATES.glob("joint*"))
    return set(re.findall(r"\w+", sources))
