"""hil identify"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.common import JsonFlag, emit, progress_bar, say, table
from hil.cli.recordings.import_flags import with_import_flags

if TYPE_CHECKING:
    from hil.model.cellmodel import CellModel

_METHOD_HELP = "auto, or a published method: pulse, curves, constant, stairs, arx, hysteresis."


@with_import_flags("sessions")
def command(
    sessions: Annotated[list[Path], typer.Argument(help="Sessions, or files that import reads.")],
    cell: Annotated[str, typer.Option("--cell", help="A cell file, or a built-in name.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="The model file to write (YAML).")],
    method: Annotated[str, typer.Option(metavar="NAME", help=_METHOD_HELP)] = "auto",
    capacity: Annotated[
        float | None,
        typer.Option(metavar="AH", help="The capacity. Default: what the recordings show."),
    ] = None,
    start_soc: Annotated[
        float | None,
        typer.Option(metavar="SOC", help="The true start, 0 to 1, of recordings that state none."),
    ] = None,
    pairs: Annotated[
        int | None,
        typer.Option(metavar="N", help="RC pairs, 1 to 4. Default: as many as the data support."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a cell model to recordings, and say how far to trust it."""
    from hil.files.output import check_output
    from hil.identify.fit import identify_model

    check_output(out, [*sessions, cell])
    with progress_bar() as progress:
        model = identify_model(
            sessions,
            cell,
            method=method,
            capacity_ah=capacity,
            start_soc=start_soc,
            pairs=pairs,
            progress=progress,
        )
    model.save(out)
    emit(_summary(model, out), as_json, lambda: _show(model, out))


def _summary(model: "CellModel", out: Path) -> dict[str, Any]:
    data = model.to_dict()
    return {
        "model": str(out),
        "capacity_ah": model.capacity_ah,
        "capacity_source": model.capacity_source,
        "rc_pairs": len(model.circuit.rc),
        "noise": data["noise"],
        **data["fit"],
    }


def _mv(volts: float | None) -> str:
    return "" if volts is None else f"{volts * 1e3:.1f}"


def _show(model: "CellModel", out: Path) -> None:
    import numpy as np

    from hil.model.parts import describe_start

    if model.fit is None:
        return
    fit, seen, p = model.fit, model.fit.coverage, model.packed()
    say(f"{model.name}: {model.capacity_ah:.4g} Ah ({model.capacity_source}), method {fit.method}")
    say(f"Covers {seen.describe()}.\n")
    soc = float(np.clip(0.5, *seen.soc))
    circuit = [
        (
            f"RC pair {k}" if k else "R0",
            f"{model.resistance(soc, element=k) * 1e3:.4g}"
            + " (assumed)" * ("resistance_ohm" in model.elements[k].assumed),
            f"{np.interp(soc, p.soc, p.tau_s[k]):.3g}" if k else "",
        )
        for k in range(len(model.elements))
    ]
    table((f"at {soc:.0%} SOC", "mΩ", "time constant, s"), circuit)
    if fit.leads:
        say(fit.leads)
    if kept := [c.part for c in fit.choices if c.kept and not c.part.startswith("RC pair")]:
        say(f"Also: {', '.join(kept)}.")
    if model.arx:
        say()
        orders = [
            (
                f"{len(order.a)}, {len(order.b) - 1}",
                order.aic,
                _mv(order.mean_error_v),
                "chosen" if order.a == model.arx.a else "" if order.stable else "unstable",
            )
            for order in model.arx.orders
        ]
        table(("ARX order", "AIC", "mean error, mV", ""), orders)
    say()
    errors = [
        (
            s.name,
            describe_start(s.start_soc, s.located_by),
            *map(_mv, (s.rms_v, s.rms_above_10_v, s.max_v)),
        )
        for s in fit.recordings
    ]
    table(("recording", "starts at", "RMS, mV", "above 10 %, mV", "max, mV"), errors)
    say(f"\nExpect about {_mv(model.noise.residual_v)} mV above 10 % SOC on a new recording.")
    by_temperature = zip(
        model.noise.temperature_c, model.noise.residual_by_temperature_v, strict=True
    )
    if each := [f"{_mv(volts)} mV at {at_c:.0f} °C" for at_c, volts in by_temperature]:
        say(f"That is {', '.join(each)}.")
    for heading, lines in (("Assumed, not identified", fit.assumed), ("Advice", fit.advice)):
        if lines:
            say(f"\n{heading}:")
        for line in lines:
            say(f"- {line}")
    say(f"Wrote {out}.")
