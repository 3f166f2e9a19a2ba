"""Say in a few sentences how far a fitted model can be trusted."""

from collections.abc import Iterator

import numpy as np

from hil.model.cellmodel import CellModel
from hil.model.score import LOW_SOC

WORSE = 2.0
"""An SOC at which the error is this many times the usual one is worth a mention."""
VAGUE_SOC = 0.05
"""Where the model's error is worth more SOC than this, the voltage says little of the SOC."""
GRID_SOC = 0.05


def trust(model: CellModel) -> tuple[str, ...]:
    """Give the error to expect, where it is larger, what was covered, and the fit's advice."""
    assert model.fit
    noise = model.noise
    return (
        f"Expect a voltage error of about {1000 * noise.residual_v:.1f} mV above "
        f"{LOW_SOC:.0%} SOC. That is judged on stretches of this test that were held out of the "
        "fit. `hil validate` measures it on a new load.",
        *_worst(model),
        *_flat(model),
        f"The test covered {model.fit.coverage.describe()}. Outside that the model extrapolates.",
        *filter(None, [model.fit.leads]),
        *model.fit.advice,
    )


def _worst(model: CellModel) -> Iterator[str]:
    noise = model.noise
    error_v, soc = max(zip(noise.residual_by_soc_v, noise.soc, strict=True), default=(0.0, 0.0))
    if error_v > WORSE * noise.residual_v:
        yield f"The error is largest near {soc:.0%} SOC, at about {1000 * error_v:.0f} mV."


def _flat(model: CellModel) -> Iterator[str]:
    edges = np.arange(0, 1 + GRID_SOC / 2, GRID_SOC)
    slopes_v = np.diff(model.ocv(edges)) / GRID_SOC
    flat = np.flatnonzero(slopes_v * VAGUE_SOC < model.noise.residual_v)
    if len(flat):
        yield (
            f"In places between {edges[flat[0]]:.0%} and {edges[flat[-1] + 1]:.0%} SOC the OCV is "
            f"so flat that this error is worth over {100 * VAGUE_SOC:.0f} points. There an "
            "estimator depends on its current sensor."
        )
