"""A model: its headline figures, its tables, and the record of its fit."""

import numpy as np

from hil.model.cellmodel import CellModel
from hil.model.parts import Arx, Fit, Lag, Pair, Resistor, describe_start
from hil.report.context import ORIGINS
from hil.report.plots import charts
from hil.report.plots.charts import Panel
from hil.report.section import (
    UNKNOWN,
    Block,
    Chart,
    Notes,
    Section,
    Table,
    Tile,
    Verdict,
    counted,
    number,
    significant,
    span,
)
from hil.report.sections.curves import curves, element_name
from hil.report.sections.recording import describe_cell
from hil.text import duration


def model_section(model: CellModel, file: str) -> Section:
    """Describe a model. `file` is the name of its file, if it has one."""
    fit = model.fit
    notes = [line for line in (model.notes, *((fit.leads, *fit.advice) if fit else ())) if line]
    blocks: list[Block] = [Notes("Advice" if fit else "Notes", notes)] if notes else []
    blocks += [Notes("Assumed, not identified", list(fit.assumed))] if fit and fit.assumed else []
    blocks += [*curves(model), _circuit(model)]
    blocks += _fit_tables(fit) if fit else []
    blocks += _arx(model.arx) if model.arx else []
    origins = (source.origin for source in (fit.recordings if fit else ()))
    provenance = {
        "File": file,
        "Name": model.name,
        "Cell": describe_cell(model.cell),
        "Method": fit.method if fit else "",
        "Software": fit.software if fit else "",
        "Fitted to": ", ".join(source.name for source in fit.recordings) if fit else "",
    }
    return Section(
        "model",
        file or model.name or model.cell.name,
        model.cell.name,
        frozenset(origin if origin in ORIGINS else "imported" for origin in origins),
        _verdict(model),
        _tiles(model),
        blocks,
        {label: text for label, text in provenance.items() if text},
    )


def _verdict(model: CellModel) -> Verdict:
    if model.fit is None:
        return Verdict("plain", "Stated", "Its values are given, and were not fitted by hil.")
    count = counted(len(model.fit.recordings), "recording")
    error = significant(model.noise.residual_v, 1000, "mV", 2)
    sentence = f"Fitted to {count}. Expect about {error} RMS above 10 % SOC on another like them."
    return Verdict("plain", "Fitted", sentence)


def _tiles(model: CellModel) -> list[Tile]:
    at = f"1 C, 50 % SOC, {model.reference_temperature_c:g} °C"
    at += ", leads included" * bool(model.fit and model.fit.leads)
    parts = [
        part
        for part, present in (
            ("hysteresis", np.any(model.open_circuit.hysteresis_v)),
            ("diffusion", model.circuit.diffusion),
        )
        if present
    ]
    tiles = [
        Tile("Capacity", significant(model.capacity_ah, digits=4), "Ah", model.capacity_source),
        Tile("10 s resistance", significant(_pulse_ohm(model), 1000), "mΩ", at),
        Tile(
            "RC pairs",
            str(len(model.circuit.rc)),
            note=(parts and f"with {' and '.join(parts)}") or "",
        ),
    ]
    if (fit := model.fit) is None:
        return tiles
    if fit.held_out_v is not None:
        error = number(fit.held_out_v, 1, 1000)
        tiles.insert(0, Tile("Held-out error", error, "mV", "RMS, on data left out"))
    seen = fit.coverage
    conditions = [f"{significant(seen.current_a[0])} to {significant(seen.current_a[1])} A"]
    conditions += [span(*seen.temperature_c, 0, unit="°C")] if seen.temperature_c else []
    return [*tiles, Tile("SOC covered", span(*seen.soc, 0, 100), "%", ", ".join(conditions))]


def _pulse_ohm(model: CellModel) -> float:
    """What an HPPC would find, which does not depend on how the fit split it among elements."""
    amps = model.capacity_ah
    voltage_v = model.simulate([0, 1, 11], [0, -amps, -amps], start_soc=0.5)
    return float(voltage_v[0] - voltage_v[-1]) / amps


def _circuit(model: CellModel) -> Table:
    rows = []
    for index, element in enumerate(model.elements):
        tau_s = None
        if isinstance(element, Pair):
            taus = np.broadcast_to(element.tau_s, len(model.circuit.soc))
            order = np.argsort(model.circuit.soc)
            tau_s = float(np.interp(0.5, np.sort(model.circuit.soc), taus[order]))
        ohms = float(model.resistance(0.5, element=index))
        rows.append(
            (
                element_name(index),
                _marked(significant(ohms, 1000), element, "resistance_ohm"),
                significant(float(model.resistance(0.5, element=index, charging=True)), 1000),
                significant(tau_s),
                significant(tau_s / ohms if tau_s and ohms else None),
                _energy(element),
                _marked(significant(element.butler_volmer_v, 1000), element, "butler_volmer_v"),
            )
        )
    for lag in model.circuit.diffusion:
        name = _marked(f"Diffusion, lag {significant(lag.lag_s, unit='s')}", lag, "lag_s")
        tau = _marked(significant(lag.tau_s), lag, "tau_s")
        rows.append((name, UNKNOWN, UNKNOWN, tau, UNKNOWN, _energy(lag), UNKNOWN))
    headers = (
        *("Element", "Discharge (mΩ)", "Charge (mΩ)", "Time constant (s)", "Capacitance (F)"),
        *("Activation energy (kJ/mol)", "Butler-Volmer scale (mV)"),
    )
    title = f"The circuit at 50 % SOC and {model.reference_temperature_c:g} °C"
    return Table(title, headers, rows, caption=(model.fit and model.fit.leads) or "")


def _marked(text: str, part: Resistor | Lag, key: str) -> str:
    return f"{text} (assumed)" if key in part.assumed else text


def _energy(part: Resistor | Lag) -> str:
    text = number(part.activation_energy_j_mol or None, 1, 1e-3)
    return _marked(text, part, "activation_energy_j_mol")


def _fit_tables(fit: Fit) -> list[Block]:
    recordings = Table(
        "Error on the fitted recordings",
        (
            *("Recording", "Data", "Duration", "Start SOC"),
            *("RMS above 10 % (mV)", "RMS (mV)", "Largest (mV)"),
        ),
        [
            (
                source.name,
                source.origin,
                duration(source.duration_s),
                describe_start(source.start_soc, source.located_by),
                number(source.rms_above_10_v, 1, 1000),
                number(source.rms_v, 1, 1000),
                number(source.max_v, 0, 1000),
            )
            for source in fit.recordings
        ],
        words=(0, 1, 3),
        caption="Open loop. The model has seen these data, so the figures flatter it.",
    )
    choices = Table(
        "What the fit tried",
        ("Part", "Kept", "Error with it (mV)", "Error without (mV)"),
        [
            (
                c.part,
                "yes" if c.kept else "no",
                number(c.with_v, 2, 1e3),
                number(c.without_v, 2, 1e3),
            )
            for c in fit.choices
        ],
        words=(0, 1),
        caption="Typical error on stretches that were left out of the fit.",
        folded=True,
    )
    return [recordings, choices]


def _arx(arx: Arx) -> list[Block]:
    def listed(values: tuple[float, ...]) -> str:
        return ", ".join(f"{value:.6g}" for value in values) or "none"

    table = Table(
        "ARX orders",
        ("Order", "Inputs", "AIC", "Mean error (mV)", "Largest error (mV)", "Stable", ""),
        [
            (
                str(len(order.a)),
                str(len(order.b)),
                significant(order.aic, digits=5),
                number(order.mean_error_v, 1, 1000),
                number(order.max_error_v, 1, 1000),
                "yes" if order.stable else "no",
                "chosen" if (order.a, order.b) == (arx.a, arx.b) else "",
            )
            for order in arx.orders
        ],
        words=(5, 6),
    )
    chosen = Table(
        "ARX model",
        ("Period (s)", "a", "b (Ω)"),
        [(f"{arx.period_s:g}", listed(arx.a), listed(arx.b))],
        words=(0, 1, 2),
        caption="u[k] + a₁·u[k−1] + … = b₀·i[k] + b₁·i[k−1] + …, where u is voltage less OCV.",
    )
    scored = [order for order in arx.orders if order.aic is not None]
    if len(scored) < 2:
        return [table, chosen]
    places = list(range(len(scored)))
    trace = charts.dots(places, np.array([order.aic for order in scored]), "AIC", charts.BLUE)
    ticks = {"tickvals": places, "ticktext": [f"{len(o.a)}, {len(o.b)}" for o in scored]}
    figure = charts.stack("Order (poles, inputs)", Panel("AIC (no unit)", [trace]), x_axis=ticks)
    return [Chart("arx-orders", "AIC of each ARX order", figure, "Lower is better."), table, chosen]
