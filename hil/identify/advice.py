"""Say what the recordings leave unknown, and which profile would show it."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from hil.errors import HilWarning
from hil.identify.dataset import Dataset
from hil.identify.features.bench_errors import OFFSET_KEY
from hil.identify.features.pulses import RESTED_S
from hil.identify.features.signal import directions, jumps, runs
from hil.identify.least_squares.data import ROW_SPACING_C, FitData
from hil.identify.least_squares.select import PULSE_CHARGE_SOC
from hil.identify.placement.ends import empties
from hil.identify.placement.initial_soc import doubt_about
from hil.identify.quality import Residual
from hil.identify.shortfalls import charge_left, find_top, pulse_miss, short_charge
from hil.model.cellmodel import CellModel
from hil.model.parts import Coverage, describe_start
from hil.session.account import bench_limits

WORN = 0.7
"""A capacity under this share of the rated one is more often a wrong file than a worn cell."""
LEAST_STEPS, STEP_SHARE = 6, 0.1
"""Resistance needs this many steps of current, each moving this share of the largest in volts."""
LEAST_SOC_SPAN, WHOLE_SOC = 0.5, (0.15, 0.9)
"""Recordings should cover at least the first, and reach both of the second."""
LEAST_RESTS = 4
FAR_CHARGE_SOC = 0.3
"""Less charge than this does not show both branches of the OCV."""
BREAK_S, LASTING_S, LEAST_LOADED_S = 60.0, 150.0, 600.0
"""Diffusion shows in loads that last with no break, if together they are this long."""
MOVED_SOC = 0.01
"""Other recordings move no start further than this without a warning."""


def advise(
    model: CellModel,
    data: Dataset,
    fit_data: FitData,
    coverage: Coverage,
    residuals: Sequence[Residual],
) -> tuple[str, ...]:
    """Advice for the model file. What makes the model doubtful is also a warning."""
    top = find_top(model, data)
    doubts = [*_doubts(data, coverage), *_offsets(data), *short_charge(model, data, top)]
    for doubt in doubts:
        warnings.warn(doubt, HilWarning, stacklevel=3)
    benches = [bench_limits(recording.meta) for recording in data.recordings]
    return (
        *doubts,
        *[bench.offset_note for bench in benches if bench.offset_note][:1],
        *[bench.resolution_note for bench in benches if bench.resolution_note][:1],
        *charge_left(model, data, top),
        *pulse_miss(residuals, fit_data),
        *_improvements(data, fit_data, coverage),
    )


def leads_warning(data: Dataset) -> str | None:
    """Give the sentence that belongs beside R0, if any session has leads in its voltage."""
    limits = [bench_limits(recording.meta) for recording in data.recordings]
    return max(limits, key=lambda one: len(one.leads_in_voltage)).leads_warning or None


def _offsets(data: Dataset) -> Iterator[str]:
    for recording in data.recordings:
        if offset_a := recording.meta.get(OFFSET_KEY):
            yield (
                f"{recording.name} reads {1000 * offset_a:+.3g} mA in every rest. That is taken as "
                "the ammeter's offset, and out of the current and the charge. Zero the ammeter."
            )


def _doubts(data: Dataset, coverage: Coverage) -> Iterator[str]:
    low, high = np.clip(coverage.soc, 0, 1)
    # The decay of a voltage hold, logged sparsely, looks like steps but moves no voltage.
    steps_v = np.concatenate([jumps(r, data.cell.capacity_ah)[2] for r in data.recordings])
    steps = int((np.abs(steps_v) > STEP_SHARE * np.abs(steps_v).max(initial=0.0)).sum())
    if data.capacity_source != "stated" and data.capacity_ah < WORN * data.cell.capacity_ah:
        yield (
            f"The recordings show {data.capacity_ah:.3g} Ah of the rated "
            f"{data.cell.capacity_ah:g} Ah. Unless the cell is worn, check the cell file, and "
            "that no stretch is missing from the log. The `capacity` profile would settle it."
        )
    if steps < LEAST_STEPS:
        yield (
            f"There is little excitation: with {steps} step(s) of current, resistance is hard to "
            "tell from open-circuit voltage. Run the `hppc` profile."
        )
    if high - low < LEAST_SOC_SPAN:
        yield (
            f"The recordings cover only {low:.0%} to {high:.0%} SOC. Elsewhere the model follows "
            "a typical cell. Run the `hppc` profile."
        )
    if not any(place.known for place in data.places):
        yield (
            "The cell is never full or empty, so SOC is judged from a typical cell's voltage and "
            "may be far off. State the start SOC, or run the `ocv` profile."
        )
    else:
        yield from _doubtful_starts(data)


def _doubtful_starts(data: Dataset) -> Iterator[str]:
    for recording, place in zip(data.recordings, data.places, strict=True):
        if doubt := doubt_about(recording.name, place.start_soc, place.located_by, place.sigma):
            yield doubt
        elif place.alone_soc is not None and abs(place.start_soc - place.alone_soc) > MOVED_SOC:
            yield (
                f"The other recordings move the start of {recording.name} from "
                f"{100 * place.alone_soc:.1f} % SOC to "
                f"{describe_start(place.start_soc, place.located_by)}. If they are all of one "
                "cell at one age, this is the better figure. Otherwise fit them apart."
            )


def _improvements(data: Dataset, c: FitData, coverage: Coverage) -> Iterator[str]:
    low, high = np.clip(coverage.soc, 0, 1)
    cut_offs = (end for recording in data.recordings for end in empties(recording, data.cell))
    if data.capacity_source in ("rated", "estimated") and any(end.cold for end in cut_offs):
        what = "the rated one" if data.capacity_source == "rated" else "an estimate"
        yield (
            f"The cell reaches its lower limit in the cold, which leaves charge in it, so the "
            f"capacity is {what}. Run the `capacity` profile at room temperature."
        )
    elif data.capacity_source == "rated":
        yield (
            "No recording runs from full to empty, so the capacity is the rated one. Run the "
            "`capacity` profile to measure it."
        )
    elif data.capacity_source == "estimated":
        yield (
            "No steady discharge runs from full to empty, so the capacity is an estimate. Run the "
            "`capacity` profile to measure it."
        )
    if high - low >= LEAST_SOC_SPAN and (low > WHOLE_SOC[0] or high < WHOLE_SOC[1]):
        yield f"The recordings cover {low:.0%} to {high:.0%} SOC. Run the `ocv` profile."
    rests, loaded_s = _rests_and_loads(data)
    if rests < LEAST_RESTS:
        yield "There are few long rests, so the OCV is inferred under load. Run the `ocv` profile."
    if c.charged_soc < PULSE_CHARGE_SOC:
        yield "With no charge pulses, charge is modelled as discharge. Run the `hppc` profile."
    if c.charged_soc < FAR_CHARGE_SOC:
        yield "The cell is never charged far, so its hysteresis is unknown. Run the `ocv` profile."
    if loaded_s < LEAST_LOADED_S:
        yield "No load lasts for minutes, so slow diffusion is uncertain. Run the `random` profile."
    if c.temperature_span is None:
        yield (
            "No temperature was recorded, so the model ignores it, and its resistance is that of "
            "the cell as the test warmed it. Add a sensor, and run the `hppc-temperatures` profile."
        )
    elif np.ptp(c.temperature_span) < ROW_SPACING_C:
        yield (
            f"There is one temperature, about {np.mean(c.temperature_span):.0f} °C, and the effect "
            "of others is mostly assumed. Run the `hppc-temperatures` profile."
        )


def _rests_and_loads(data: Dataset) -> tuple[int, float]:
    """The number of long rests, and the time spent in loads that last, steady or not."""
    rests, loaded_s = 0, 0.0
    for recording in data.recordings:
        starts, stops = runs(directions(recording, data.cell.capacity_ah) == 0)
        start_s, stop_s = recording.time_s[starts], recording.time_s[stops - 1]
        rests += int((stop_s - start_s >= RESTED_S).sum())
        breaks = (stop_s - start_s >= BREAK_S) | (starts == 0)
        loads_s = np.append(start_s[breaks], recording.time_s[-1]) - np.append(
            recording.time_s[0], stop_s[breaks]
        )
        loaded_s += float(loads_s[loads_s > LASTING_S].sum())
    return rests, loaded_s
