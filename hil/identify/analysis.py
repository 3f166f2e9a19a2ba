"""What one recording shows without a fit: pulses, full discharges and rested voltages."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hil.cell import CellSource, load_cell
from hil.identify.features.capacity import Discharge, discharges
from hil.identify.features.pulses import Pulse, RestPoint, hppc_table, rest_points
from hil.identify.features.signal import filled
from hil.identify.placement.by_model import locate
from hil.identify.placement.initial_soc import place
from hil.importers.load import load_recording
from hil.model.cellmodel import CellModel, load_model
from hil.session.recording import Recording
from hil.system import PathLike


@dataclass(frozen=True)
class Analysis:
    """The standard figures of one recording. Where `start_soc` is None, every SOC is NaN."""

    start_soc: float | None
    capacity_ah: float
    pulses: list[Pulse] = field(default_factory=list)
    discharges: list[Discharge] = field(default_factory=list)
    rests: list[RestPoint] = field(default_factory=list)


def analyse(
    session: PathLike | Recording,
    cell: CellSource,
    model: str | Path | CellModel | None = None,
) -> Analysis:
    """Find a recording's pulses, full discharges and rested voltages.

    Parameters
    ----------
    session : path or Recording
        A session, a tester's file or a recording in memory.
    cell : path, Cell or mapping
        The cell file, or a built-in cell's name.
    model : path or CellModel, optional
        Places the recording in SOC even if it is never full or empty.

    Returns
    -------
    Analysis
        ``pulses``, ``discharges`` and ``rests``, with the ``start_soc`` and the ``capacity_ah``
        that their SOCs refer to.

    Raises
    ------
    InputError
        If a file cannot be read.
    """
    recording, cell = load_recording(session), load_cell(cell)
    model = None if model is None else load_model(model)
    if np.isfinite(recording.voltage_v).sum() < 2:
        return Analysis(recording.start_soc, model.capacity_ah if model else cell.capacity_ah)
    recording = filled(recording)
    start_soc: float | None
    if model is None:
        (placed,), capacity_ah, _ = place([recording], cell)
        start_soc = placed.start_soc if placed.known else None
    else:
        capacity_ah = model.capacity_ah
        start_soc = locate(recording, model, capacity_ah).start_soc
    return Analysis(
        start_soc,
        capacity_ah,
        hppc_table(recording, cell, start_soc, capacity_ah),
        discharges(recording, cell),
        rest_points(recording, cell, start_soc, capacity_ah),
    )
