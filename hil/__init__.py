"""A hardware-in-the-loop battery test bench.

These names are the public interface; the modules below them may change. Each is imported at its
first use, so that `import hil` and `hil --help` are quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hil.errors import HilError, HilWarning, InputError, InstrumentError, RunStopped
from hil.version import __version__

if TYPE_CHECKING:
    from hil.bench.findings import CheckResult
    from hil.bench.templates import write_templates
    from hil.cell import Cell, load_cell
    from hil.estimate.batch import Failure
    from hil.estimate.many import monte_carlo, replay_many
    from hil.estimate.registry import make_estimator
    from hil.estimate.replay import Replay, replay
    from hil.estimate.sensors import SensorErrors
    from hil.estimate.validation import validate
    from hil.estimate.verdict import Thresholds, Validation, load_validation
    from hil.exports.export import export
    from hil.exports.frames import to_pandas, to_polars
    from hil.exports.result import Export
    from hil.identify.analysis import analyse
    from hil.identify.fit import identify as identify_model
    from hil.importers.load import import_files, load_recording
    from hil.importers.summary import summarize
    from hil.model.cellmodel import CellModel
    from hil.model.file import load_model
    from hil.profile.load import load_profile
    from hil.profile.plan import Plan, plan
    from hil.progress import RunResult, RunStatus
    from hil.report.page import figures, write_plan, write_report
    from hil.report.watch import watch
    from hil.session.reader import Session
    from hil.session.recording import Recording
    from hil.session.store import save_session
    from hil.sim.bench import SimBench
    from hil.sim.cell import simulate
    from hil.sim.serve import serve
    from hil.workflows.catalog import catalog
    from hil.workflows.check import check
    from hil.workflows.demo import demo
    from hil.workflows.fresh import record_fresh_cell
    from hil.workflows.off import off
    from hil.workflows.resume import resume
    from hil.workflows.run import run

_HOMES = {
    "CheckResult": "bench.findings",
    "write_templates": "bench.templates",
    "Cell": "cell",
    "load_cell": "cell",
    "Failure": "estimate.batch",
    "monte_carlo": "estimate.many",
    "replay_many": "estimate.many",
    "make_estimator": "estimate.registry",
    "Replay": "estimate.replay",
    "replay": "estimate.replay",
    "SensorErrors": "estimate.sensors",
    "validate": "estimate.validation",
    "Thresholds": "estimate.verdict",
    "Validation": "estimate.verdict",
    "load_validation": "estimate.verdict",
    "export": "exports.export",
    "to_pandas": "exports.frames",
    "to_polars": "exports.frames",
    "Export": "exports.result",
    "analyse": "identify.analysis",
    "identify_model": "identify.fit",
    "import_files": "importers.load",
    "load_recording": "importers.load",
    "summarize": "importers.summary",
    "CellModel": "model.cellmodel",
    "load_model": "model.file",
    "load_profile": "profile.load",
    "Plan": "profile.plan",
    "plan": "profile.plan",
    "RunResult": "progress",
    "RunStatus": "progress",
    "figures": "report.page",
    "write_plan": "report.page",
    "write_report": "report.page",
    "watch": "report.watch",
    "Session": "session.reader",
    "Recording": "session.recording",
    "save_session": "session.store",
    "SimBench": "sim.bench",
    "simulate": "sim.cell",
    "serve": "sim.serve",
    "catalog": "workflows.catalog",
    "check": "workflows.check",
    "demo": "workflows.demo",
    "record_fresh_cell": "workflows.fresh",
    "off": "workflows.off",
    "resume": "workflows.resume",
    "run": "workflows.run",
}
_RENAMED = {"identify_model": "identify"}  # `hil.identify` is a package

__all__ = [
    "Cell",
    "CellModel",
    "CheckResult",
    "Export",
    "Failure",
    "HilError",
    "HilWarning",
    "InputError",
    "InstrumentError",
    "Plan",
    "Recording",
    "Replay",
    "RunResult",
    "RunStatus",
    "RunStopped",
    "SensorErrors",
    "Session",
    "SimBench",
    "Thresholds",
    "Validation",
    "__version__",
    "analyse",
    "catalog",
    "check",
    "demo",
    "export",
    "figures",
    "identify_model",
    "import_files",
    "load_cell",
    "load_model",
    "load_profile",
    "load_recording",
    "load_validation",
    "make_estimator",
    "monte_carlo",
    "off",
    "plan",
    "record_fresh_cell",
    "replay",
    "replay_many",
    "resume",
    "run",
    "save_session",
    "serve",
    "simulate",
    "summarize",
    "to_pandas",
    "to_polars",
    "validate",
    "watch",
    "write_plan",
    "write_report",
    "write_templates",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hil.{_HOMES[name]}"), _RENAMED.get(name, name))


def __dir__() -> list[str]:
    return list(__all__)
