"""Known cells, stepped by a loop that shares no code with the model's kernel."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from hil.cell import load_cell
from hil.session.recording import Recording

SOC = (0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 0.99, 1)
# chemistry: lower limit, upper limit, OCV at SOC
CURVES = {
    "nmc": (2.9, 4.2, (2.95, 3.2, 3.38, 3.48, 3.56, 3.66, 3.82, 4.0, 4.14, 4.18, 4.19)),
    "lfp": (2.5, 3.6, (2.55, 2.9, 3.1, 3.2, 3.25, 3.29, 3.3, 3.335, 3.35, 3.4, 3.55)),
    "lead-acid": (10.8, 14.4, (11.0, 11.2, 11.4, 11.6, 11.85, 12.2, 12.45, 12.7, 12.9, 12.96, 13)),
}


@dataclass(frozen=True)
class Known:
    capacity_ah: float = 5.0
    r0_ohm: float = 0.012
    pairs: tuple = ((0.010, 5.0), (0.015, 100.0))
    chemistry: str = "nmc"
    rated_ah: float | None = None
    low_soc_factor: float = 1.0
    """Resistances grow to this many times between 20 and 5 % SOC."""
    charge_factor: float = 1.0
    hysteresis_v: float = 0.0
    energy_j_mol: float = 0.0

    @property
    def cell(self):
        low_v, high_v, _ = CURVES[self.chemistry]
        rated_ah = self.rated_ah or self.capacity_ah
        return load_cell(
            {
                "name": "Known cell",
                "chemistry": self.chemistry,
                "capacity_ah": rated_ah,
                "voltage_min_v": low_v,
                "voltage_max_v": high_v,
                "charge_current_max_a": 2 * rated_ah,
                "discharge_current_max_a": 5 * rated_ah,
                "cutoff_current_a": rated_ah / 50,
            }
        )

    def ocv(self, soc):
        return np.interp(soc, SOC, CURVES[self.chemistry][2])

    def factor(self, soc):
        return np.interp(soc, (0.05, 0.2), (self.low_soc_factor, 1.0))

    def run(self, steps, start_soc=1.0, *, stated=True, celsius=None, noise_v=2e-4, name="known"):
        """Steps are (C-rate, seconds). Samples are 0.25 s apart after an edge, and up to 20 s."""
        times, amps, now_s = [], [], 0.0
        for rate, length_s in steps:
            ages_s = np.cumsum(
                np.minimum(0.25 * 1.3 ** np.arange(60 + length_s // 20).clip(0, 40), 20)
            )
            ages_s = [0.0, *ages_s[ages_s < length_s - 0.02], length_s - 0.01]
            times += [now_s + age_s for age_s in ages_s]
            amps += [rate * self.capacity_ah] * len(ages_s)
            now_s += length_s
        run = Recording.from_arrays(times, amps, 0.0, temperature_c=celsius, name=name)
        soc = start_soc + run.charge_ah / self.capacity_ah
        cold = 1 / ((25 if celsius is None else celsius) + 273.15) - 1 / 298.15
        scale = self.factor(soc) * math.exp(self.energy_j_mol / 8.314 * cold)
        volts = self.ocv(soc) + self.r0_ohm * scale * run.current_a * np.where(
            run.current_a > 0, self.charge_factor, 1
        )
        steps_s = np.diff(run.time_s)
        for ohm, tau_s in self.pairs:
            volts += _relax(0.0, ohm * scale * run.current_a, steps_s / tau_s)
        start_h = float(start_soc > 0.95)
        volts += self.hysteresis_v * _relax(start_h, np.sign(amps), 40 * np.abs(np.diff(soc)))
        volts += np.random.default_rng(0).normal(0, noise_v, len(volts))
        stated_soc = start_soc if stated else None
        return Recording.from_arrays(
            times, amps, volts, temperature_c=celsius, name=name, start_soc=stated_soc
        )

    @staticmethod
    def hppc(levels=10):
        """Pulses both ways and an hour's rest at every 10 %."""
        level = [(-1, 30), (0, 40), (0.75, 10), (0, 40), (-1 / 3, 980), (0, 3600)]
        return [(0, 600), *level * levels]

    @staticmethod
    def stairs(rate=-0.5, count=19, share=0.05):
        return [(0, 600), *[(rate, 3600 * share / abs(rate)), (0, 1800)] * count]

    @staticmethod
    def drive(depth=0.85, seed=1):
        random, steps = np.random.default_rng(seed), [(0, 30)]
        while depth > 0:
            steps.append((random.uniform(-2, 0.8 if len(steps) > 9 else 0), random.integers(3, 60)))
            depth += steps[-1][0] * steps[-1][1] / 3600
        return steps

    def miss_v(self, model, recording, start_soc=1.0):
        """The model's RMS error on a recording."""
        columns = (recording.time_s, recording.current_a, recording.temperature_c)
        return float(
            np.mean((recording.voltage_v - model.simulate(*columns, start_soc)) ** 2) ** 0.5
        )


def _relax(state, targets, rates):
    states = [state]
    for target, rate in zip(targets.tolist(), rates.tolist(), strict=False):
        states.append(target + (states[-1] - target) * math.exp(-rate))
    return np.array(states)


@pytest.fixture(scope="session")
def known():
    return Known


@pytest.fixture(scope="session")
def plain_model():
    """The default fit to an HPPC of the default known cell."""
    from hil.identify.fit import identify_model

    return identify_model(Known().run(Known.hppc()), Known().cell)
