"""What a test shows beyond its traces: capacity, pulses, rested voltage, and a model's error."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hil.cell import Cell
from hil.errors import InputError
from hil.identify.analysis import analyse
from hil.identify.placement.by_model import locate
from hil.identify.placement.initial_soc import place
from hil.model.cellmodel import CellModel
from hil.model.score import voltage_error
from hil.report.context import Reference
from hil.report.plots.downsample import Line, downsample
from hil.report.plots.traces import Lines, Test, chunks, read
from hil.report.section import Block, Table, Tile, number
from hil.report.sections import results
from hil.session.recording import CORE_COLUMNS, Recording

MOST_ROWS = 2_000_000
"""How much of a test is held in memory for analysis."""
_JUMP_C = 0.05


@dataclass
class Findings:
    """What to add to a test's section."""

    reference: Reference | None = None
    lines: Lines = field(default_factory=dict)
    tiles: list[Tile] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def find(test: Test, cell: Cell | None, model: CellModel | None, points: int) -> Findings:
    """Analyse a test as far as its cell is known and its data allow."""
    if cell is None:
        return Findings(
            notes=[
                "The file does not say which cell was tested, so pulses and capacity are not "
                "analysed. `hil report --cell CELL` adds them."
            ]
        )
    if len(test) < 2:
        return Findings()
    every = 1 if len(test) <= MOST_ROWS else math.ceil(4 * len(test) / MOST_ROWS)
    recording = read(test, 0, len(test)) if every == 1 else _abridged(test, cell, every)
    if recording is None:
        return Findings(notes=["The current changes too often in this long test to analyse it."])
    known_v = recording.voltage_v[np.isfinite(recording.voltage_v)]
    usual_v = float(np.median(known_v)) if known_v.size else cell.voltage_min_v
    if not 0.9 * cell.voltage_min_v <= usual_v <= 1.1 * cell.voltage_max_v:
        note = (
            f"The test is not analysed: it lies near {usual_v:.3g} V, and {cell.name} runs from "
            f"{cell.voltage_min_v:g} to {cell.voltage_max_v:g} V. Give its own cell or model."
        )
        return Findings(notes=[note])
    try:
        found = _analysed(recording, cell, model, points)
    except InputError as error:  # the traces are then all the more worth seeing
        return Findings(notes=[f"The test could not be analysed. {error}"])
    if every > 1:
        found.notes.append(
            f"The analysis of this long test uses the samples at each change of current, and one "
            f"in {every} of the rest."
        )
    return found


def _abridged(test: Test, cell: Cell, every: int) -> Recording | None:
    """Both sides of each jump in current and every nth sample, unless even those are too many."""
    parts: dict[str, list[Any]] = {name: [] for name in CORE_COLUMNS}
    for first, last in chunks(0, len(test)):
        chunk = read(test, first, last)
        jumps = np.abs(np.diff(chunk.current_a)) > _JUMP_C * cell.capacity_ah
        kept = np.append(jumps, True) | np.append(True, jumps)
        kept[::every] = True
        for name, values in parts.items():
            values.append(getattr(chunk, name)[kept])
        if sum(map(len, parts["time_s"])) > MOST_ROWS:
            return None
    columns: dict[str, Any] = {name: np.concatenate(values) for name, values in parts.items()}
    return replace(read(test, 0, 1), **columns, extra={}, estimates={})


def _analysed(recording: Recording, cell: Cell, model: CellModel | None, points: int) -> Findings:
    analysis = analyse(recording, cell, model)
    blocks = [
        *results.capacity(analysis.discharges),
        *results.pulses(analysis.pulses),
        *results.rests(analysis.rests, model, float(recording.temperature_c[0])),
    ]
    blocks.sort(key=lambda block: isinstance(block, Table))
    found = Findings(tiles=results.tiles(analysis), blocks=blocks)
    if analysis.start_soc is not None and model is None:
        found.reference = _reference(analysis.start_soc, analysis.capacity_ah)
    elif model is not None and np.isfinite(recording.voltage_v).any():
        _compare(found, recording, model, points)
    return found


def _reference(start_soc: float, capacity_ah: float) -> Reference:
    basis = f"counted from {100 * start_soc:.1f} % at the start, over {capacity_ah:.4g} Ah"
    return Reference(start_soc, capacity_ah, basis)


def _compare(found: Findings, recording: Recording, model: CellModel, points: int) -> None:
    """Run the model open loop, from the SOC that the fit used or that a validation would."""
    time_s = recording.time_s
    fitted = [
        source
        for source in (model.fit.recordings if model.fit else ())
        if source.name == recording.name
        and math.isclose(source.duration_s, time_s[-1] - time_s[0], rel_tol=1e-3)
    ]
    if fitted:
        (placed,), *_ = place([recording], model.cell, model.capacity_ah)
        found.reference = _reference(fitted[0].start_soc, model.capacity_ah)
        charge_ah = placed.charge_ah(recording)  # less the counter's drift, as in the fit
    else:
        located = locate(recording, model)
        found.reference = _reference(located.start_soc, located.capacity_ah)
        charge_ah = (located.soc(recording.charge_ah) - located.start_soc) * located.capacity_ah
        found.notes += [located.doubt] if located.doubt else []
    soc = found.reference.soc(Line(time_s, charge_ah)).values
    voltage_v = model.simulate(
        time_s,
        recording.current_a,
        recording.temperature_c,
        soc[0],
        charge_ah=(soc - soc[0]) * model.capacity_ah,
    )
    error_v = voltage_v - recording.voltage_v
    if not np.isfinite(error_v).any():
        return
    found.lines["", "open_loop_v"] = downsample(Line(time_s, voltage_v), points)
    found.lines["", "open_loop_error_v"] = downsample(Line(time_s, error_v), points)
    error_mv = number(voltage_error(time_s, error_v, soc).rms_above_10_v, 1, 1000)
    note = "RMS, SOC > 10 %; " + ("fitted to this test" if fitted else "whole test")
    found.tiles.append(Tile("Model error", error_mv, "mV", note))
