"""A test: how it ended, its traces, what they show, its steps and its events."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hil.cell import Cell
from hil.model.cellmodel import CellModel
from hil.report import context
from hil.report.plots.timeline import Timeline, clock, events_table, extent, steps_table
from hil.report.plots.traces import Lines, Test, Traces, chunks
from hil.report.section import (
    Block,
    Chart,
    Notes,
    Section,
    Tile,
    counted,
    significant,
    span,
)
from hil.report.sections.board import recorded_board_blocks
from hil.report.sections.findings import find
from hil.session.account import bench_limits
from hil.session.reader import Session
from hil.session.recording import Event
from hil.text import duration

_INCIDENTS = (
    "alarm",
    "link",
    "gap",
    "estimator",
    "late",
    "charge",
    "discharge",
    "hold",
    "plateau",
    "leads",
)
_LONGEST_FACT = 600


def recording_section(
    test: Test,
    cell: Cell | None,
    model: CellModel | None,
    points: int,
    advance: Callable[[int], None],
) -> Section:
    """Read a test once, and describe it. `model` is set beside it, if there is one."""
    found = find(test, cell, model, points)
    capacity_ah, _ = context.counting_capacity(test, cell)
    traces = Traces(2 * points, found.reference.capacity_ah if found.reference else capacity_ah)
    for first, last in chunks(0, len(test)):
        traces.catch_up(test, last)
        advance(last - first)
    lines = traces.lines
    doubts = (_fact(source.get("warnings")) for source in _sources(test))
    bench = bench_limits(test.meta)
    cautions = [bench.leads_warning, bench.offset_note, bench.resolution_note, *doubts]
    notes = [*_incidents(test), *filter(None, cautions), *found.notes]
    blocks: list[Block] = [Notes("Notes", notes)] if notes else []
    if lines:
        reference = found.reference or context.counted_reference(
            test, traces, cell, context.profile_of(test)
        )
        blocks.append(_timeline(test, lines | found.lines, reference, points))
    blocks += recorded_board_blocks(test, capacity_ah)
    blocks += [*found.blocks, steps_table(test.steps, traces), events_table(test.events)]
    return Section(
        "test",
        context.name_of(test),
        cell.name if cell else str(context.part(test, "cell").get("name", "")),
        frozenset([context.origin_of(test)]),
        context.outcome(test),
        [*_tiles(test, lines, traces), *found.tiles],
        blocks,
        _provenance(test, cell),
    )


def _incidents(test: Test) -> list[str]:
    """A test can run to its end and still have had trouble, which a folded table would hide."""
    by_kind: dict[str, list[Event]] = {}
    for event in test.events:
        if event.kind in _INCIDENTS:
            by_kind.setdefault(event.kind, []).append(event)
    return [
        f"At {clock(first.time_s)}: {first.message}"
        + f" {counted(len(later), 'more event')} of this kind followed." * bool(later)
        for first, *later in by_kind.values()
    ]


def _timeline(test: Test, lines: Lines, reference: context.Reference | None, points: int) -> Chart:
    caption = ["Positive current charges the cell."]
    if ("", "true_soc") not in lines and reference:
        caption.append(f"The reference SOC is {reference.basis}.")
    if ("", "open_loop_v") in lines:
        caption.append("The model runs open loop; its error is the model less the measurement.")
    if any(name for name, _ in lines):
        caption.append("The estimators ran live; each band is three sigma to either side.")
    if len(test) > points:
        caption.append("The lines are thinned, keeping every peak; `hil watch` has each sample.")
    figure = Timeline(test, lines, points, extent(lines)).figure(reference)
    return Chart("traces", "Traces", figure, " ".join(caption), wide=True)


def _tiles(test: Test, lines: Lines, traces: Traces) -> list[Tile]:
    start_s, stop_s = extent(lines)
    tiles = [Tile("Duration", duration(stop_s - start_s), note=counted(len(test), "sample"))]
    if lines:
        charged = f"{significant(round(traces.charged_ah, 6))} Ah charged"
        tiles.append(Tile("Discharged", significant(round(traces.discharged_ah, 6)), "Ah", charged))
    for label, column, decimals, unit in (
        ("Voltage", "voltage_v", 2, "V"),
        ("Current", "current_a", 2, "A"),
        ("Temperature", "temperature_c", 1, "°C"),
    ):
        if line := lines.get(("", column)):
            known = line.values[np.isfinite(line.values)]
            decimals += int(np.abs(known).max() < 0.5) - int(
                np.abs(known).max() >= 10 and unit == "A"
            )
            tiles.append(Tile(label, span(known.min(), known.max(), decimals), unit))
    return tiles


def _sources(test: Test) -> list[Mapping[str, Any]]:
    """What an import recorded of each file that it read."""
    sources = test.meta.get("sources")
    return [s for s in sources if isinstance(s, Mapping)] if isinstance(sources, list) else []


def _provenance(test: Test, cell: Cell | None) -> dict[str, str]:
    meta, profile = test.meta, context.part(test, "profile")
    facts = {
        "File": test.path.name if isinstance(test, Session) else "",
        "Imported from": [
            f"{source.get('name')} (SHA-256 {str(source.get('sha256'))[:12]}…)"
            for source in _sources(test)
        ],
        "Repairs on import": [source.get("repairs") for source in _sources(test)],
        "Started": meta.get("started"),
        "Made": meta.get("created"),
        "Software": meta.get("software"),
        "Cell" if context.cell_of(test) else "Cell, assumed": describe_cell(cell) if cell else "",
        "Profile": profile.get("name"),
        "Settings": profile.get("settings"),
        "Seed": meta.get("seed"),
        "Starting SOC": "" if test.start_soc is None else f"{100 * test.start_soc:.1f} %",
        "Live model": context.part(test, "model").get("name"),
    }
    bench = context.part(test, "bench")
    for label, identity in context.part(test, "instruments").items():
        entry = bench.get(label)
        resource = entry.get("resource") if isinstance(entry, Mapping) else None
        where = f" at {resource}" if resource and context.origin_of(test) == "measured" else ""
        facts[f"Instrument: {label}"] = f"{identity}{where}"
    return {label: text for label, value in facts.items() if (text := _fact(value))}


def describe_cell(cell: Cell) -> str:
    """A cell's name and ratings in a line."""
    return (
        f"{cell.name} ({cell.chemistry}, {cell.capacity_ah:g} Ah, "
        f"{cell.voltage_min_v:g} to {cell.voltage_max_v:g} V)"
    )


def _fact(value: Any) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(f"{key}: {shown}" for key, item in value.items() if (shown := _fact(item)))
    elif isinstance(value, list | tuple):
        text = "; ".join(filter(None, map(_fact, value)))
    else:
        text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST_FACT else text[:_LONGEST_FACT] + "…"
