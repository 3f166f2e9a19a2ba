"""`hil info`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.common import JsonFlag, emit, say, table
from hil.cli.recordings.import_flags import with_import_flags
from hil.text import duration

_MOST_EVENTS = 10
_NOTES = (("read", "understood"), ("repair", "repairs"), ("doubt", "warnings"))
_ADVICE = {
    "interrupted": "; `hil resume` continues it",
    "running": "; `hil watch` follows it",
    "unsafe": ": the outputs were NOT confirmed off",
}


@with_import_flags("session")
def command(
    session: Annotated[Path, typer.Argument(help="A session, or a file that `hil import` reads.")],
    steps: Annotated[bool, typer.Option("--steps", help="List every step and event.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Say what a session holds, also one that is still running or was killed."""
    from hil.importers.summary import summarize

    summary = summarize(session)
    emit(summary, as_json, lambda: show_summary(summary, everything=steps))


def show_summary(summary: Mapping[str, Any], everything: bool = False) -> None:
    """Print what `summarize` found."""
    for source in summary.get("sources", ()):
        say(f"{source['name']} (SHA-256 {source['sha256'][:12]}...)")
        # Reading a tester's file has just given its doubts as warnings.
        for label, kind in _NOTES[: None if "created" in summary else -1]:
            for text in source[kind]:
                say(f"  {label:8}{text}")
        say()
    for label, text in _facts(summary).items():
        if text:
            say(f"{label:13}{text}")
    events = summary["events"]
    shown = events if everything else events[-_MOST_EVENTS:]
    if len(shown) < len(events):
        say(f"\nThe last {len(shown)} of {len(events)} events (`hil info --steps` lists all):")
    elif events:
        say()
    for event in shown:
        say(f"  {duration(event['time_s']):>11}  {event['kind']}: {event['message']}")
    if everything and summary["steps"]:
        say()
        table(("#", "start", "length", "step", "ended by"), map(_step_row, summary["steps"]))


def _step_row(step: Mapping[str, Any]) -> list[object]:
    length = duration(step["end_s"] - step["start_s"]) if step["ended_by"] else "unfinished"
    return [step["index"], duration(step["start_s"]), length, step["text"], step["ended_by"]]


def _facts(summary: Mapping[str, Any]) -> dict[str, object]:
    def extent(quantity: str, unit: str, symbol: str) -> str:
        low, high = summary[f"{quantity}_min_{unit}"], summary[f"{quantity}_max_{unit}"]
        return "" if math.isnan(low) else f"{low:.4g} to {high:.4g} {symbol}"

    steps, soc = summary["steps"], summary["start_soc"]
    return {
        "Status": summary["status"] + _ADVICE.get(summary["status"], ""),
        "Reason": summary["reason"],
        "Origin": summary.get("origin") != summary["status"] and summary.get("origin"),
        "Started": summary.get("started", None if "sources" in summary else summary.get("created")),
        "Cell": summary["cell"],
        "Profile": summary["profile"],
        "Instruments": "; ".join(f"{k}: {v}" for k, v in summary.get("instruments", {}).items()),
        "Samples": f"{summary['samples']:,} over {duration(summary['duration_s'])}",
        "Steps": steps and f"{len(steps)}; the last is {steps[-1]['text']}",
        "Charge": f"{summary['net_charge_ah']:+.4g} Ah net: {summary['charged_ah']:.4g} in, "
        f"{summary['discharged_ah']:.4g} out",
        "Current": extent("current", "a", "A"),
        "Voltage": extent("voltage", "v", "V"),
        "Temperature": extent("temperature", "c", "°C"),
        "Start SOC": soc is not None and f"{soc:.1%}",
        "Estimators": ", ".join(summary["estimators"]),
    }
