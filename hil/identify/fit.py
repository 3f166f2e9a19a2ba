"""Identify a cell's model from any mix of recordings."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hil.cell import Cell, load_cell
from hil.errors import HilWarning, InputError
from hil.identify import checks, quality
from hil.identify.campaign import assemble
from hil.identify.place import place
from hil.identify.select import select
from hil.identify.signal import filled, unpaused
from hil.identify.tabulate import rounded, tables
from hil.identify.unknowns import Unknowns
from hil.importers.load import load_recording
from hil.model.cellmodel import CellModel
from hil.model.parts import Fit
from hil.model.score import LOW_SOC, rms
from hil.progress import Progress
from hil.session.recording import Recording
from hil.version import __version__

def identify(sessions, cell, *, method="auto", capacity_ah=None, progress=None) -> CellModel:
    """Fit one model to all the recordings."""
    cell = load_cell(cell)
    if isinstance(sessions, str | os.PathLike | Recording):
        sessions = [sessions]
    recordings = checks.usable([unpaused(filled(load_recording(s))) for s in sessions], cell)
    places, capacity_ah, source = place(recordings, cell, capacity_ah)
    checks.check_places(recordings, places, capacity_ah, cell)
    c = assemble(recordings, places, cell, capacity_ah)
    solution, choices = select(Unknowns(c), progress or (lambda *_: None))
    places = [replace(p, start_soc=float(solution.values.get(("start_soc", k), [p.start_soc])[0])) for k, p in enumerate(places)]
    model = CellModel.from_dict({"name": cell.name, "capacity_ah": rounded(capacity_ah), "capacity_source": source, "cell": cell.to_dict(), **tables(solution)})
    residuals = [quality.residual(model, r, p) for r, p in zip(recordings, places, strict=True)]
    held_out_v = float(np.nan_to_num(rms(solution.held_out_v, c.weight * (c.soc[c.rows] > LOW_SOC))))
    fit = Fit(method=method, software=__version__, coverage=quality.coverage(residuals), held_out_v=rounded(held_out_v, 3), recordings=tuple(r.source for r in residuals), choices=tuple(choices))
    model = model.model_copy(update={"fit": fit, "noise": quality.noise_figures(model, residuals, held_out_v, 0.0)})
    checks.check_model(model)
    return model
