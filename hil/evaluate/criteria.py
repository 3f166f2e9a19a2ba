"""Which figures decide a validation, and the limits that hold unless the user sets others."""

import math

import numpy as np

from hil.evaluate.verdict import Check, Run, SessionVerdict, Thresholds
from hil.model.cellmodel import CellModel

VOLTAGE_MV = 50.0
"""For each 3.7 V of the battery's voltage."""
SOC_RMS_PCT, SOC_MAX_PCT = 3.0, 8.0
LOOSEST = 6.0
"""The most by which a flat OCV multiplies the limits on SOC error."""


def checks_of(verdict: SessionVerdict, model: CellModel, limits: Thresholds) -> list[Check]:
    """Every figure of one recording against its threshold."""
    voltage_mv = limits.voltage_rms_mv
    if voltage_mv is None:
        voltage_mv = VOLTAGE_MV * max(round(float(model.ocv(0.5)) / 3.7), 1)
    error_mv = verdict.voltage_rms_above_10_mv
    if math.isnan(error_mv):
        checks = [Check("voltage error", verdict.voltage_rms_mv, voltage_mv, "mV")]
    else:
        checks = [Check("voltage error above 10 % SOC", error_mv, voltage_mv, "mV")]
    for name, ratio, limit in (
        ("capacity", verdict.capacity_ratio, limits.capacity_error_pct),
        ("resistance", verdict.resistance_ratio, limits.resistance_error_pct),
    ):
        if not math.isnan(ratio):
            checks.append(Check(f"{name} against the model's", 100 * abs(ratio - 1), limit, "%"))
    return checks + [check for run in verdict.runs for check in _of_run(run, model, limits)]


def _of_run(run: Run, model: CellModel, limits: Thresholds) -> list[Check]:
    who, slack = f"{run.estimator}, {run.start}", _slack(run, model)
    rms_pct = round(slack * SOC_RMS_PCT, 1) if limits.soc_rms_pct is None else limits.soc_rms_pct
    max_pct = round(slack * SOC_MAX_PCT, 1) if limits.soc_max_pct is None else limits.soc_max_pct
    checks = [
        Check(f"{who}: RMS SOC error", run.soc_rms_pct, rms_pct, "points"),
        Check(f"{who}: largest SOC error", run.soc_max_pct, max_pct, "points"),
    ]
    if not math.isnan(run.mean_sigma_pct):
        inside, least = 100 * run.within_3_sigma, 100 * limits.within_3_sigma
        checks.append(Check(f"{who}: time within 3 sigma", inside, least, "%", at_least=True))
    if run.answered < 1:
        checks.append(Check(f"{who}: time with an estimate", 100 * run.answered, 99, "%", True))
    return checks


def _slack(run: Run, model: CellModel) -> float:
    """On a plateau, a good model's few millivolts of error are many points for any estimator."""
    begins = run.trace["soc_reference"][0]
    if run.start != "noisy" and not 0.05 < begins < 0.95:
        return 1.0
    low_v, high_v = model.ocv([0.3, 0.7])
    blur_pct = 100 * (0.005 * high_v) / max((high_v - low_v) / 0.4, 1e-9)
    return float(np.clip(blur_pct / SOC_RMS_PCT, 1.0, 2.0 if run.start == "noisy" else LOOSEST))
