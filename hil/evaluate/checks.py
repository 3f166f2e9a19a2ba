"""Every check of a verdict. To add one, write a function of `Evidence` and list it in `CHECKS`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hil.evaluate import board
from hil.evaluate.reference import Reference
from hil.evaluate.resistance import Resistance
from hil.evaluate.score import SETTLING_S
from hil.evaluate.verdict import (
    COVERAGE,
    MID_RUN_SOC,
    ON_BOARD,
    Check,
    Run,
    SessionVerdict,
    Thresholds,
)
from hil.model.cellmodel import CellModel
from hil.model.score import rms, time_weights

VOLTAGE_MV, CELL_V = 50.0, 3.7
"""The default limit on the model's error, for each lithium cell's worth of voltage."""
SOC_RMS_PCT, SOC_MAX_PCT = 3.0, 8.0
ANSWERED_PCT = 99.0
"""An estimator cannot pass by keeping silent when it is unsure."""
MODEL_ERROR_SHARE = 0.005
"""A good model's error, as a share of the voltage. On a plateau that is many points of SOC."""
PLATEAU_SOC, END_SOC = (0.3, 0.7), 0.05
"""The OCV's slope is taken between the first two. It is steep within the last of either end."""
WIDEST, WIDEST_FOR_NOISE = 6.0, 2.0
"""The most by which a flat OCV multiplies the limits on SOC error."""

FULL_TEST = "`hil validate --bench` records such a test"


@dataclass(frozen=True)
class Evidence:
    """All that was measured on one recording, and what it is held to."""

    figures: SessionVerdict
    reference: Reference
    resistance: Resistance
    model: CellModel
    limits: Thresholds


def voltage(evidence: Evidence) -> Iterator[Check]:
    """Check the model's open-loop error."""
    figures, limit_mv = evidence.figures, evidence.limits.voltage_rms_mv
    if limit_mv is None:
        limit_mv = VOLTAGE_MV * max(round(float(evidence.model.ocv(0.5)) / CELL_V), 1)
    if math.isnan(figures.voltage_rms_above_10_mv):
        yield Check("voltage error", figures.voltage_rms_mv, limit_mv, "mV")
    else:
        yield Check("voltage error above 10 % SOC", figures.voltage_rms_above_10_mv, limit_mv, "mV")


def capacity(evidence: Evidence) -> Iterator[Check]:
    """Check the cell's capacity against the model's."""
    figures, limit = evidence.figures, evidence.limits.capacity_error_pct
    test = (
        "Record a discharge from full to empty at room temperature, ending at C/20 "
        f"({FULL_TEST}), or state the capacity with --capacity."
    )
    why = "The recording does not span enough SOC between two known points."
    ratio, sigma = figures.capacity_ratio, figures.capacity_ratio_sigma
    yield _ratio("capacity against the model's", ratio, sigma, limit, why, test)


def resistance(evidence: Evidence) -> Iterator[Check]:
    """Check the cell's 10 s resistance against the model's."""
    measured, model = evidence.resistance, evidence.model
    why = "The recording has no step of current with steady readings on both sides."
    test = f"Record a dozen steps of C/2 or more, sampled every second ({FULL_TEST})."
    if measured.steps_outside > measured.steps:
        why = "Its steps of current lie outside what the model was fitted to."
        test = "Add a test at this temperature and current to the fit, or record within the fit's."
    limit = evidence.limits.resistance_error_pct
    check = _ratio(
        "resistance against the model's", measured.ratio, measured.sigma, limit, why, test
    )
    # A tester's file may come from a chamber, and a model that knows its own may be far from ours.
    may_differ = evidence.figures.origin == "imported" or (
        model.fit and model.fit.coverage.temperature_c
    )
    if may_differ and not (measured.has_temperature or check.passed or check.not_shown):
        check = replace(
            check,
            not_shown="The recording has no temperature, and a cold or hot cell would read the "
            "same. Record it, or state it for a tester's file with --temperature.",
        )
    yield check


def _ratio(name: str, ratio: float, sigma: float, limit: float, why: str, test: str) -> Check:
    """Decide a ratio only if all of its interval lies on one side of the limit."""
    off, uncertainty = 100 * abs(ratio - 1), 100 * COVERAGE * sigma
    not_shown = ""
    if math.isnan(off):
        not_shown = f"{why} {test}"
    elif off - uncertainty <= limit < off + uncertainty:
        not_shown = f"That is too uncertain to decide. {test}"
    return Check(name, off, limit, "%", False, uncertainty, not_shown)


def estimators(evidence: Evidence) -> Iterator[Check]:
    """Check each estimator from each start, and each one that ran live."""
    runs = evidence.figures.runs
    for run in runs:
        if run.estimator == board.NAME and run.answered == 0:
            why = "The board gave no SOC. Check its driver, its signals and its wiring."
            yield Check(
                f"{run.label}: RMS SOC error", math.nan, SOC_RMS_PCT, "points", not_shown=why
            )
        elif run.start != ON_BOARD:  # that run only tells a bad sensor from a bad algorithm
            yield from _of_run(run, evidence)
    if not any(run.start == "mid-run" for run in runs):
        why = (
            f"The recording does not go on for {SETTLING_S:g} s after reaching "
            f"{100 * MID_RUN_SOC:g} % SOC. Record from full to below that ({FULL_TEST})."
        )
        limit = evidence.limits.soc_rms_pct or SOC_RMS_PCT
        yield Check("mid-run: RMS SOC error", math.nan, limit, "points", not_shown=why)


def _of_run(run: Run, evidence: Evidence) -> Iterator[Check]:
    """A doubtful reference excuses no error past a limit, and may leave one within it unproved."""
    limits, reference, widening = evidence.limits, evidence.reference, _widening(run, evidence)
    doubt_pct = 100 * COVERAGE * reference.sigma(np.array(run.trace["soc_reference"]))
    typical_pct = rms(doubt_pct, time_weights(np.array(run.trace["time_s"])))
    remedy = f"The reference SOC is too uncertain to decide. {reference.remedy}"
    for name, value, stated, default, doubt in (
        ("RMS", run.soc_rms_pct, limits.soc_rms_pct, SOC_RMS_PCT, typical_pct),
        ("largest", run.soc_max_pct, limits.soc_max_pct, SOC_MAX_PCT, float(doubt_pct.max())),
    ):
        limit = round(widening * default, 1) if stated is None else stated
        not_shown = remedy if value <= limit < math.hypot(value, doubt) else ""
        yield Check(
            f"{run.label}: {name} SOC error", value, limit, "points", False, doubt, not_shown
        )
    if not math.isnan(run.mean_sigma_pct):
        inside, least = 100 * run.within_3_sigma, 100 * limits.within_3_sigma
        # A band cannot be blamed for missing a reference that is less certain than it is.
        not_shown = remedy if inside < least and typical_pct > 3 * run.mean_sigma_pct else ""
        yield Check(f"{run.label}: time within 3 sigma", inside, least, "%", True, 0.0, not_shown)
    if run.answered < 1:
        yield Check(
            f"{run.label}: time with an estimate", 100 * run.answered, ANSWERED_PCT, "%", True
        )


def _widening(run: Run, evidence: Evidence) -> float:
    """Give the factor by which the model's flat OCV hides the SOC from any estimator.

    It applies to the starts that are hard by design. A recording that itself begins on the
    plateau gets it only if the reference is firm, so no limit widens for a doubtful one.
    """
    on_plateau = END_SOC < run.trace["soc_reference"][0] < 1 - END_SOC
    if run.start not in ("mid-run", "noisy") and not (on_plateau and evidence.reference.is_firm):
        return 1.0
    low_v, high_v = evidence.model.ocv(PLATEAU_SOC)
    slope_v = max((high_v - low_v) / (PLATEAU_SOC[1] - PLATEAU_SOC[0]), np.finfo(float).eps)
    hidden_pct = 100 * MODEL_ERROR_SHARE * high_v / slope_v
    widest = WIDEST_FOR_NOISE if run.start == "noisy" else WIDEST
    return float(np.clip(hidden_pct / SOC_RMS_PCT, 1.0, widest))


def board_sensors(evidence: Evidence) -> Iterator[Check]:
    """Check the sign and the scale of a BMS's current and voltage against the bench's."""
    for sensor in evidence.figures.board.sensors if evidence.figures.board else ():
        if sensor.quantity != "temperature":  # its probe is seldom where the bench's is
            name, limit = f"{board.NAME}: {sensor.quantity} gain error", 100 * board.WRONG_SCALE
            why, test = "It varied too little.", f"Record charge and discharge ({FULL_TEST})."
            yield _ratio(name, sensor.gain, sensor.gain_sigma, limit, why, test)


CHECKS: tuple[Callable[[Evidence], Iterator[Check]], ...] = (
    voltage,
    capacity,
    resistance,
    estimators,
    board_sensors,
)
