"""Whether a step asks more than the cell can give. ValueError says what, and the remedy."""

from hil.cell import Cell
from hil.profile.step import Step, Stop
from hil.profile.syntax.stops import direction

MIN_PERIOD_S = 0.001
MAX_PERIOD_S = 3600.0
MIN_DURATION_S = 0.01
MAX_DURATION_S = 3650 * 86400.0
SLACK = 1 + 1e-9
"""Rounding must not put a request that is at a limit past it."""


def hold_directions(step: Step, cell: Cell) -> set[bool]:
    """Whether a hold may charge (True) and may discharge (False), wherever the cell starts."""
    near_v = 0.003 * cell.voltage_max_v
    if step.value >= cell.voltage_max_v - near_v:
        return {True}
    return {False} if step.value <= cell.voltage_min_v + near_v else {True, False}


def peak_currents_a(step: Step, cell: Cell) -> tuple[float, float]:
    """Give the largest charge and discharge currents that the step can draw, as magnitudes."""
    if step.kind == "table":
        return max(0.0, *step.table_current_a), max(0.0, -min(step.table_current_a))
    if step.kind == "voltage":
        limit_a, ways = step.current_limit_a or cell.standard_charge_a, hold_directions(step, cell)
        return limit_a * (True in ways), limit_a * (False in ways)
    if step.kind == "power":
        floors_v = [s.value for s in step.stops if s.quantity == "voltage_v" and not s.rising]
        stops_a = [s.value for s in step.stops if s.quantity == "current_a" and s.rising]
        peak_a = min([abs(step.value) / max([cell.voltage_min_v, *floors_v]), *stops_a])
    elif step.kind == "resistance":
        peak_a = cell.voltage_max_v / step.value
    else:
        peak_a = abs(step.value)
    return peak_a * (direction(step) > 0), peak_a * (direction(step) < 0)


def check_step(step: Step, cell: Cell) -> None:
    """Refuse a step that is past a limit of the cell, or that could never end."""
    if not MIN_PERIOD_S <= step.period_s <= MAX_PERIOD_S:
        raise ValueError(f"a period of {step.period_s:g} s is out of range. Use 1 ms to 1 h")
    if step.duration_s is not None and not MIN_DURATION_S <= step.duration_s <= MAX_DURATION_S:
        raise ValueError(f"{step.duration_s:g} s is out of range. A step lasts 10 ms to 10 years")
    if step.kind == "voltage":
        _check_voltage(step.value, cell)
    if step.kind == "chamber":
        _check_temperature(step.value, cell)
        if step.value in cell.temperature_range_c(charging=False):
            raise ValueError(
                f"{step.value:g} °C is the cell's limit, so the least error would stop the run. "
                "Choose a temperature inside it"
            )
    for charging, peak_a in zip((True, False), peak_currents_a(step, cell), strict=True):
        _check_current(step, peak_a, charging, cell)
    for stop in step.stops:
        _check_stop(step, stop, cell)
    is_timed = step.duration_s is not None or (step.kind == "table" and not step.cyclic)
    if not is_timed and not any(_is_approached(step, stop) for stop in step.stops):
        raise ValueError("nothing that this step does brings it to its end. Add a time with `for`")


def _check_voltage(voltage_v: float, cell: Cell) -> None:
    if not cell.voltage_min_v / SLACK <= voltage_v <= cell.voltage_max_v * SLACK:
        raise ValueError(
            f"{voltage_v:g} V is outside the cell's range, {cell.voltage_min_v:g} to "
            f"{cell.voltage_max_v:g} V. Stay within it, or write `min voltage` or `max voltage`"
        )


def _check_temperature(temperature_c: float, cell: Cell) -> None:
    low_c, high_c = cell.temperature_range_c(charging=False)
    if not low_c <= temperature_c <= high_c:
        raise ValueError(
            f"{temperature_c:g} °C is outside the cell's range, {low_c:g} to {high_c:g} °C. "
            "Stay within it, or give temperature_min_c and temperature_max_c from the data sheet"
        )


def _check_current(step: Step, peak_a: float, charging: bool, cell: Cell) -> None:
    # The length of a table's pulses is judged with the whole profile.
    limit_a = cell.current_limit_a(charging, 0.0 if step.kind == "table" else step.duration_s)
    if peak_a <= limit_a * SLACK:
        return
    key = "charge_current_max_a" if charging else "discharge_current_max_a"
    if limit_a > cell.current_limit_a(charging):
        key = f"pulse_{key}"
    remedy = {
        "current": "Ask for less, or put `up to` before the current",
        "table": "Ask for less, or scale a drive cycle with `peak`",
    }.get(step.kind, "Ask for less")
    if step.kind == "voltage" and len(hold_directions(step, cell)) > 1:
        remedy += ", as a hold between the voltage limits may charge or discharge"
    if cell.current_limit_a(charging, 0.0) > limit_a:
        remedy += f". A pulse above it lasts at most {cell.pulse_duration_max_s:g} s"
    verb = "takes" if step.kind == "current" else "can take"
    if step.table_power_w:
        verb = f"cycle of up to {max(map(abs, step.table_power_w)):.4g} W can take"
    raise ValueError(f"this {verb} {peak_a:.4g} A, and the cell's {key} is {limit_a:g} A. {remedy}")


def _check_stop(step: Step, stop: Stop, cell: Cell) -> None:
    if stop.quantity == "voltage_v":
        _check_voltage(stop.value, cell)
        if stop.value == (cell.voltage_min_v if stop.rising else cell.voltage_max_v):
            raise ValueError(f"it would end at once at {stop.value:g} V. Check the voltage")
    if stop.quantity == "temperature_c":
        _check_temperature(stop.value, cell)
    largest_a = max(cell.current_limit_a(way, 0.0) for way in (True, False))
    if stop.quantity == "current_a" and stop.value > largest_a * SLACK:
        raise ValueError(
            f"{stop.value:.4g} A is more than the cell ever carries. For a temperature, write degC"
        )


def _is_approached(step: Step, stop: Stop) -> bool:
    if stop.quantity in ("voltage_v", "soc") and direction(step):
        return stop.rising == (direction(step) > 0)
    if step.kind == "rest":
        return stop.quantity not in ("soc", "charge_ah", "current_a")
    return True
