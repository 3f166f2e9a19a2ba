"""`hil sim`."""

import math
import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.common import JsonFlag, emit, note, say, table
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.sim.bench import SimBench
    from hil.sim.cell.record import Record
    from hil.sim.presets import SimOptions


def _equipment(text: str, metavar: str | None = "FAMILY[:MODEL]", *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Equipment")


def command(
    cell: Annotated[str | None, typer.Option(help="A cell file, or a built-in name.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="BENCH", help="The bench file to write.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(help="Make the cell from this model, in place of --cell.")
    ] = None,
    start_soc: Annotated[float, typer.Option(help="The cell's SOC at the start, 0 to 1.")] = 0.5,
    seed: Annotated[int, typer.Option(help="Other than 0: a cell a few percent off.")] = 0,
    faults: Annotated[
        list[str] | None,
        typer.Option("--fault", help="Such as 'late-reply on=load after=load at=5 value=6'."),
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Keep the cell's own account here.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop after this long.")
    ] = None,
    preset: Annotated[
        str, _equipment("The bench that the other options change.", "NAME")
    ] = "default",
    supply: Annotated[str | None, _equipment("The supply, or none.")] = None,
    load: Annotated[str | None, _equipment("The load, or none.")] = None,
    two_quadrant: Annotated[str | None, _equipment("One instrument in place of both.")] = None,
    meters: Annotated[
        list[str] | None,
        _equipment("Meters in place of the preset's, or none.", "SENSOR[=FAMILY]", "--meter"),
    ] = None,
    transport: Annotated[str, _equipment("socket, serial or vxi11, where it exists.", "NAME")] = "",
    ambient: Annotated[float, _equipment("The room's temperature in °C.", "DEGREES")] = 25.0,
    reply_delay: Annotated[float, _equipment("The time that each reply takes.", "SECONDS")] = 0.0,
    sense: Annotated[
        bool | None, _equipment("Wire sense leads, or leave them off.", None, "--sense/--no-sense")
    ] = None,
    bms: Annotated[
        str | None, _equipment("jbd, daly, pylontech or can, as 'jbd gain=1.03'.", "BOARD")
    ] = None,
    settings: Annotated[
        list[str] | None,
        _equipment("Such as shared_ohm=0.06 or load.lag_s=0.2.", "KEY=VALUE", "--set"),
    ] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="Show the presets, families and faults, and exit.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Serve simulated instruments, wired to a simulated cell, in real time until stopped."""
    from hil.sim.presets import parse_options
    from hil.sim.serve import serve
    from hil.system import STOP_SIGNALS

    if listing:
        offer = _offer()
        emit(offer, as_json, lambda: _show_offer(offer))
        return
    if out is None or (cell is None) == (model is None):
        raise InputError("Give --out, and --cell or --model: hil sim --cell demo --out sim.yaml")
    source: Any = cell
    if model is not None:
        from hil.model.cellmodel import load_model

        source = load_model(model)
    stop = threading.Event()
    for number in STOP_SIGNALS:
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # under nohup
            signal.signal(number, lambda *_: stop.set())
    options = _options(meters, supply=supply, load=load, two_quadrant=two_quadrant)
    options.update(
        {"transport": transport.lower(), "ambient_c": ambient, "reply_delay_s": reply_delay}
    )
    if sense is not None:
        options["sense"] = sense
    if bms is not None:
        options["bms"] = bms
    options.update(parse_options(settings or ()))
    account = serve(
        source,
        out,
        record=record,
        duration_s=math.inf if duration is None else duration,
        stop=stop,
        on_ready=lambda sim: _show_bench(sim, out),
        on_event=_show_event,
        preset=preset,
        seed=seed,
        start_soc=start_soc,
        faults=faults or (),
        **options,
    )
    emit(account.to_dict(), as_json, lambda: _show_account(account))


def _options(meters: list[str] | None, **choices: str | None) -> "SimOptions":
    options: Any = {
        role: None if choice.lower() == "none" else choice
        for role, choice in choices.items()
        if choice is not None
    }
    if meters:
        pairs = (meter.lower().partition("=") for meter in meters if meter.lower() != "none")
        options["meters"] = {sensor.strip(): family or "auto" for sensor, _, family in pairs}
    return options  # type: ignore[no-any-return]


def _show_bench(sim: "SimBench", out: Path) -> None:
    note(f"Simulating {sim.cell.ratings.name} at {sim.true_soc():.0%} SOC.")
    for label, instrument in sim.instruments.items():
        note(f"  {label:<13}{instrument.family:<19}{instrument.model:<16} {instrument.resource}")
    note(f"Wrote {out}. Use it as --bench in another terminal. Ctrl-C stops.")


def _show_event(event: dict[str, Any]) -> None:
    if "kind" in event:
        what = f"{event['label'] or 'cell'}: fault {event['kind']}"
    else:
        what = f"{event['label']}: {'on' if event['on'] else 'off'} by {event['by']}"
    note(f"{event['time_s']:10.2f} s  {what}")


def _show_account(record: "Record") -> None:
    say(f"Charge: {record.charge_in_ah:.6f} Ah in, {record.charge_out_ah:.6f} Ah out")
    say(f"Voltage: {record.voltage_min_v:.3f} to {record.voltage_max_v:.3f} V")
    say(f"Peak current: {record.charge_peak_a:.3f} A in, {record.discharge_peak_a:.3f} A out")
    say(f"True SOC at the end: {record.true_soc:.2%}")
    if record.both_on_count:
        say(f"Supply and load were on together for {record.both_on_s:.3f} s.")
    if left_on := [label for label, on in record.on.items() if on]:
        say(f"Left on: {', '.join(left_on)}")


def _offer() -> dict[str, dict[str, str]]:
    from hil.sim.families.catalog import descriptions
    from hil.sim.faults.fault import FAULTS
    from hil.sim.presets import PRESETS

    return {
        "presets": {name: setup.summary for name, setup in PRESETS.items()},
        "families": descriptions(),
        "faults": {name: kind.description for name, kind in FAULTS.items()},
    }


def _show_offer(offer: dict[str, dict[str, str]]) -> None:
    for heading, entries in offer.items():
        table((heading.capitalize(), ""), entries.items())
        say()
