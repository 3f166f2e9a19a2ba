"""An estimator of your own: it counts charge, and trusts the voltage after a long enough rest.

From this folder:

    hil replay SESSION --model MODEL --estimator my_estimator:CountAndRest --estimator joint

The same name works with `hil run` and `hil validate`.
"""

import math

import hil

REST_S = 300.0
SENSOR_ERROR = 0.03  # of the charge that is counted


class CountAndRest:
    """Any class with this `__init__` and this `step` will do. It needs no base class."""

    columns = ("rested_s",)  # optional: what `step` returns beside soc and soc_sigma

    def __init__(self, model: "hil.CellModel", guess: float | None) -> None:
        self.model = model
        self.soc = 0.5 if guess is None else guess
        self.sigma = 0.3
        self.time_s: float | None = None
        self.current_a = 0.0
        self.rested_s = REST_S  # a cell that starts with no current is taken to have rested

    def step(
        self, time_s: float, current_a: float, voltage_v: float, temperature_c: float
    ) -> dict[str, float]:
        """Take one sample. Positive current charges, and a missing reading is NaN."""
        dt_s = 0.0 if self.time_s is None else time_s - self.time_s
        moved = self.current_a * dt_s / (3600 * self.model.capacity_ah)
        self.soc += moved
        self.sigma += SENSOR_ERROR * abs(moved)
        self.time_s = time_s
        if math.isfinite(current_a):
            self.current_a = current_a

        resting = abs(self.current_a) < self.model.capacity_ah / 20
        self.rested_s = self.rested_s + dt_s if resting else 0.0
        if self.rested_s >= REST_S and math.isfinite(voltage_v):
            error_v = self.model.noise.residual_v
            low, high = self.model.soc_at([voltage_v - error_v, voltage_v + error_v])
            if (sigma := max(high - low, 0.01) / 2) < self.sigma:
                self.soc, self.sigma = float(self.model.soc_at(voltage_v)), sigma
        return {"soc": self.soc, "soc_sigma": self.sigma, "rested_s": self.rested_s}
