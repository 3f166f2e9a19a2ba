"""A model's tables as plots against SOC and temperature."""

import numpy as np

from hil.arrays import Floats
from hil.model.cellmodel import CellModel
from hil.model.parts import Curve, Pair, ParameterTable, grid
from hil.report.plots import charts
from hil.report.plots.charts import Figure, Panel, Trace
from hil.report.section import Chart, extreme, significant

_BAND = "The band is two sigma to either side."
_COLD_TO_WARM = (charts.BLUE, charts.SKY, charts.GREEN, charts.ORANGE, charts.VERMILION)
_ENERGY = "activation_energy_j_mol"
_TELLING_SPAN_C = 15.0


def curves(model: CellModel) -> list[Chart]:
    """Every table of the model."""
    found = [
        _ocv(model),
        _hysteresis(model),
        *(_element(model, index) for index in range(len(model.elements))),
        _time_constants(model),
        _against_temperature(model),
        _rate_capacity(model),
        _residual(model),
    ]
    return [chart for chart in found if chart]


def element_name(index: int) -> str:
    """R0, R1 and so on."""
    return f"R{index}"


def _against_soc(model: CellModel, *panels: Panel) -> Figure:
    """Grey where the fit had no data."""
    low, high = model.fit.coverage.soc if model.fit else (0.0, 1.0)
    unseen = [(0.0, low), (high, 1.0)]
    shapes = [charts.shade(100 * a, 100 * b) for a, b in unseen if b - a > 0.005]
    return charts.stack("SOC (%)", *panels, x_axis={"range": [0, 100]}, shapes=shapes)


def _from_zero(model: CellModel, label: str, traces: list[Trace]) -> Panel:
    """Scaled to where there were data: beyond, the uncertainty would flatten all the rest."""
    low, high = model.fit.coverage.soc if model.fit else (0.0, 1.0)
    x, y = (np.concatenate([trace[key] for trace in traces]) for key in "xy")
    top = extreme(y[(x >= 100 * low) & (x <= 100 * high)].tolist())
    return Panel(label, traces, axis={"range": [0, 1.12 * top]} if top > 0 else {})


def _axis(knots: Curve) -> Floats:
    return np.unique(np.clip([0.0, *knots, 1.0], 0, 1))


def _temperatures(model: CellModel, varies: bool) -> dict[float, str]:
    """The temperatures worth a line each, and their colours."""
    seen = model.fit.coverage.temperature_c if model.fit else None
    chosen = [model.reference_temperature_c]
    if varies and len(model.temperature_c) > 1:
        chosen = sorted(model.temperature_c)
    elif varies and seen and seen[1] - seen[0] > _TELLING_SPAN_C:
        chosen = np.linspace(*seen, 3).round().tolist()
    shades = np.linspace(0, len(_COLD_TO_WARM) - 1, len(chosen)).round().astype(int)
    return {at: _COLD_TO_WARM[shade] for at, shade in zip(chosen, shades, strict=True)}


def _lookup(
    model: CellModel, table: ParameterTable, knots: Curve, soc: Floats, at_c: float
) -> Floats:
    rows = grid(table, knots, model.temperature_c)
    temperatures = sorted(model.temperature_c) or [at_c]
    row = [np.interp(at_c, temperatures, column) for column in rows.T]
    return np.asarray(np.interp(soc, sorted(knots), row))


def _banded(soc: Floats, y: Floats, sigma: Floats | None, name: str, colour: str) -> list[Trace]:
    x = 100 * soc
    trace = charts.line(x, y, name, colour, width=1.8)
    if sigma is None:
        return [trace]
    return [charts.band((x, np.maximum(y - 2 * sigma, 0)), (x, y + 2 * sigma), name, colour), trace]


def _ocv(model: CellModel) -> Chart:
    ocv, traces = model.open_circuit, []
    soc = _axis(ocv.soc)
    for at_c, colour in _temperatures(model, np.ndim(ocv.voltage_v) == 2).items():
        sigma = None if ocv.sigma_v is None else _lookup(model, ocv.sigma_v, ocv.soc, soc, at_c)
        traces += _banded(soc, model.ocv(soc, at_c), sigma, f"{at_c:g} °C", colour)
    gap_v = _lookup(model, ocv.hysteresis_v, ocv.soc, soc, model.reference_temperature_c)
    if gap_v.any():
        for sign, name, dash in ((1, "after charge", "dash"), (-1, "after discharge", "dot")):
            branch_v = model.ocv(soc) + sign * gap_v
            traces.append(charts.line(100 * soc, branch_v, name, charts.GREY, dash=dash, width=1))
    figure = _against_soc(model, Panel("Open-circuit voltage (V)", traces))
    caption = "Grey stretches lie outside the data." if figure["layout"]["shapes"] else ""
    return Chart("ocv", "Open-circuit voltage", figure, caption)


def _hysteresis(model: CellModel) -> Chart | None:
    """Both are millivolts, which the plot of the OCV is too coarse to show."""
    ocv, traces, titles = model.open_circuit, [], []
    soc, at_c = _axis(ocv.soc), model.reference_temperature_c
    caption = "The model has no hysteresis."
    if np.any(ocv.hysteresis_v):
        gap_mv = 1000 * _lookup(model, ocv.hysteresis_v, ocv.soc, soc, at_c)
        traces.append(charts.line(100 * soc, gap_mv, "hysteresis", charts.BLUE, width=1.8))
        titles.append("hysteresis")
        caption = "Hysteresis is half the gap between the charge and the discharge branch."
    if ocv.sigma_v is not None:
        sigma_mv = 2000 * _lookup(model, ocv.sigma_v, ocv.soc, soc, at_c)
        traces.append(charts.line(100 * soc, sigma_mv, "two sigma", charts.GREY, dash="dash"))
        titles.append("uncertainty")
    if not traces:
        return None
    figure = _against_soc(model, _from_zero(model, "Voltage (mV)", traces))
    return Chart("hysteresis", f"OCV {' and '.join(titles)}", figure, caption)


def _element(model: CellModel, index: int) -> Chart | None:
    element, knots = model.elements[index], model.circuit.soc
    soc, traces = _axis(knots), []
    varies = np.ndim(element.resistance_ohm) == 2 or element.activation_energy_j_mol != 0
    temperatures = _temperatures(model, varies)
    for at_c, colour in temperatures.items():
        ohms, sigma = model.resistance(soc, at_c, element=index), None
        if element.sigma_ohm is not None:
            # The uncertainty scales with temperature as the table does.
            stored = _lookup(model, element.resistance_ohm, knots, soc, at_c)
            scale = ohms.sum() / stored.sum() if stored.any() else 1.0
            sigma = 1000 * scale * _lookup(model, element.sigma_ohm, knots, soc, at_c)
        traces += _banded(soc, 1000 * ohms, sigma, f"{at_c:g} °C", colour)
        if element.charge_resistance_ohm is not None:
            ohms = model.resistance(soc, at_c, element=index, charging=True)
            charging = charts.line(
                100 * soc, 1000 * ohms, f"{at_c:g} °C, charge", colour, dash="dash"
            )
            traces.append(charging | {"showlegend": len(temperatures) == 1})
    if np.ptp(np.concatenate([trace["y"] for trace in traces])) == 0:
        return None  # one number, which the table of the circuit gives
    name = element_name(index)
    title = f"{name}, series resistance"
    if isinstance(element, Pair):
        tau = significant(float(np.median(element.tau_s)), unit="s", digits=2)
        title = f"{name}, time constant {'about ' * bool(np.ptp(element.tau_s))}{tau}"
    figure = _against_soc(model, _from_zero(model, f"{name} (mΩ)", traces))
    caption = [f"At {next(iter(temperatures)):g} °C."] * (varies and len(temperatures) == 1)
    if len(temperatures) > 1 and _ENERGY in element.assumed and np.ndim(element.resistance_ohm) < 2:
        caption.append("The effect of temperature is assumed.")
    if model.fit and model.fit.leads and not index:
        caption.append(model.fit.leads)
    caption += ["Dashed on charge."] * (element.charge_resistance_ohm is not None)
    caption += [_BAND] * (element.sigma_ohm is not None)
    return Chart(name.lower(), title, figure, " ".join(caption))


def _time_constants(model: CellModel) -> Chart | None:
    circuit = model.circuit
    if not any(np.ptp(pair.tau_s) for pair in circuit.rc):
        return None
    soc = _axis(circuit.soc)
    traces = [
        charts.line(
            100 * soc,
            _lookup(model, pair.tau_s, circuit.soc, soc, model.reference_temperature_c),
            element_name(index),
            charts.pick(charts.SERIES, index),
        )
        for index, pair in enumerate(circuit.rc, 1)
    ]
    figure = _against_soc(model, Panel("Time constant (s)", traces, axis={"type": "log"}))
    return Chart("time-constants", "Time constants", figure)


def _against_temperature(model: CellModel) -> Chart | None:
    seen = model.fit.coverage.temperature_c if model.fit else None
    known = seen or model.temperature_c or (model.reference_temperature_c,)
    low, high = min(known), max(known)
    at_c = np.linspace(low - 5, high + 5, 41)
    ohms = np.array(
        [[model.resistance(0.5, t, element=k) for t in at_c] for k in range(len(model.elements))]
    )
    if not np.ptp(ohms, axis=1).max() > 1e-6 * ohms.max():
        return None
    assumed = [_ENERGY in e.assumed and np.ndim(e.resistance_ohm) < 2 for e in model.elements]
    traces = [
        charts.line(
            at_c,
            1000 * row,
            element_name(k) + " (assumed)" * assumed[k],
            charts.pick(charts.SERIES, k),
            width=1.8,
            dash="dot" if assumed[k] else "solid",
        )
        for k, row in enumerate(ohms)
    ]
    caption = "At 50 % SOC." + " Dotted where the slope is assumed, not measured." * any(assumed)
    shapes = [charts.shade(low - 5, low), charts.shade(high, high + 5)] if seen else []
    panel = Panel("Resistance (mΩ)", traces, axis={"rangemode": "tozero"})
    figure = charts.stack("Temperature (°C)", panel, shapes=shapes)
    return Chart("temperature", "Resistance against temperature", figure, caption)


def _rate_capacity(model: CellModel) -> Chart | None:
    if (rate := model.rate_capacity) is None:
        return None
    at = np.linspace(0, max(rate.c_rate), 60)
    traces = [charts.line(at, np.polyval(rate.polynomial_ah, at), "model", charts.MODELLED)]
    if rate.capacity_ah:
        traces.append(charts.dots(rate.c_rate, rate.capacity_ah, "measured", charts.MEASURED))
    figure = charts.stack("Discharge rate (C)", Panel("Usable capacity (Ah)", traces))
    return Chart("rate-capacity", "Capacity against C-rate", figure)


def _residual(model: CellModel) -> Chart | None:
    noise = model.noise
    if not noise.soc:
        return None
    soc, rms_v = np.array(sorted(zip(noise.soc, noise.residual_by_soc_v, strict=True))).T
    trace = charts.joined_dots(100 * soc, 1000 * rms_v, "residual", charts.MODELLED)
    figure = _against_soc(model, Panel("RMS error (mV)", [trace], axis={"rangemode": "tozero"}))
    caption = (
        f"What the model leaves unexplained. It stays correlated for about "
        f"{significant(noise.correlation_s, unit='s', digits=2)}; sensor noise is "
        f"{significant(noise.sensor_v, 1000, 'mV', 2)}."
    )
    return Chart("residual", "Residual against SOC", figure, caption)
