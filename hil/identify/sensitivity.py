"""How the modelled voltage moves with each unknown.

Every state relaxes towards a target, so its derivative obeys the same recursion, driven by the
derivative of that target. One compiled filter therefore serves all of them.
"""

from collections.abc import Iterator

import numpy as np

from hil.identify.circuit import Run, numbers
from hil.identify.signal import Rows
from hil.identify.unknowns import ENERGY_UNIT_J_MOL, SOC_KNOTS, Key, Unknowns, Values
from hil.model.kernel import COLDEST_C, GAS_CONSTANT, HOTTEST_C, KELVIN, compiled
from hil.session.recording import Floats

Columns = Iterator[tuple[Key, Floats]]


@compiled
def _respond(
    decay: Floats, drive: Floats, knot: Rows, share: Floats, row: Rows, state: Floats, out: Floats
) -> None:
    """Filter `drive`, split between two knots at each point. Keep the points that have a row."""
    for k in range(len(decay)):
        for j in range(len(state)):
            # The tiny term keeps a state that has died away out of the slow subnormal range.
            state[j] = state[j] * decay[k] + 1e-30
        state[knot[k]] += drive[k] * (1 - share[k])
        state[knot[k] + 1] += drive[k] * share[k]
        if row[k] >= 0:
            for j in range(len(state)):
                out[row[k], j] = state[j]


@compiled
def _respond_once(decay: Floats, drive: Floats, out: Floats) -> None:
    state = 0.0
    for k in range(len(decay)):
        state = state * decay[k] + (drive[k] + 1e-30)
        out[k] = state


def filtered(decay: Floats, drive: Floats) -> Floats:
    """The sequence x[k] = decay[k]·x[k-1] + drive[k], from 0."""
    out = np.empty(len(drive))
    _respond_once(decay, drive, out)
    return out


def locate_in(knots: Floats, x: Floats) -> tuple[Rows, Floats]:
    """The segment of each `x`, and how far along it (past 0..1 outside the knots)."""
    knot = np.clip(np.searchsorted(knots, x, "right") - 1, 0, len(knots) - 2)
    return knot, (x - knots[knot]) / np.diff(knots)[knot]


def hats(knots: Floats, x: Floats) -> Floats:
    """The weight of each knot at each `x`, in a table that is flat outside them."""
    if len(knots) == 1:
        return np.ones((len(x), 1))
    knot, share = locate_in(knots, x)
    weights, at = np.zeros((len(x), len(knots))), np.arange(len(x))
    weights[at, knot + 1] = np.clip(share, 0, 1)
    weights[at, knot] = 1 - weights[at, knot + 1]
    return weights


class Sensitivity:
    """The derivatives along one run, at the campaign's rows."""

    def __init__(self, unknowns: Unknowns, values: Values, run: Run) -> None:
        self.c, self.values, self.run, self.p = unknowns.campaign, values, run, run.packed
        c, rows = self.c, self.c.rows
        self.row = np.full(len(run.soc), -1)
        self.row[rows] = np.arange(len(rows))
        self.pairs = len(self.p.tau_s) - 1
        lag = run.state[self.pairs : -1].sum(axis=0)
        self.knot, share = locate_in(SOC_KNOTS, (run.soc + np.roll(run.soc, 1)) / 2+np.roll(lag,1))
        self.inside=(share>=0)&(share<=1)
        self.by_shift={}
        self.at=run.soc[rows]+lag[rows]
        self.h_hats=hats(SOC_KNOTS, run.soc[rows])
        self.share = np.clip(share, 0, 1)
        self.soc_hats = hats(SOC_KNOTS, self.at)
        seen_c = np.clip(c.points.temperature_c, COLDEST_C, HOTTEST_C)
        seen_c[np.isnan(seen_c)] = c.reference_c
        self.cold = 1 / (seen_c + KELVIN) - 1 / (c.reference_c + KELVIN)
        self.warmth = hats(self.p.temperature_c, seen_c)
        self.pairs = len(self.p.tau_s) - 1
        surface = run.soc[rows] + run.state[self.pairs : -1, rows].sum(axis=0)
        self.ocv_knot, self.ocv_share = locate_in(self.p.ocv_soc, surface)
        slopes = np.diff(self.p.ocv_v) / np.diff(self.p.ocv_soc)
        self.slope = (slopes.T[self.ocv_knot] * self.warmth[rows]).sum(axis=1)
        self.surface = surface

    def columns(self) -> Columns:
        """Each key that has a value, with its block of the Jacobian."""
        yield from self._open_circuit()
        for entry, element in enumerate(numbers(self.values, "resistance")):
            yield from self._element(entry, element)
        for entry, lag in enumerate(numbers(self.values, "lag"), self.pairs):
            yield from self._lag(entry, lag)
        if ("hysteresis", 0) in self.values:
            yield from self._hysteresis()

    def _filter(self, entry: int, drive: Floats) -> Floats:
        out = np.empty(len(drive))
        _respond_once(self.run.decay[entry], drive, out)
        return out[self.c.rows, None]

    def _filter_by_soc(self, entry: int, drive: Floats) -> Floats:
        state, out = np.zeros(len(SOC_KNOTS)), np.empty(self.soc_hats.shape)
        _respond(self.run.decay[entry], drive, self.knot, self.share, self.row, state, out)
        return out

    def _motion(self, entry: int) -> tuple[Floats, Floats, Floats]:
        """A state's gain and target at each step, and what drives its derivative by log tau."""
        state, decay = self.run.state[entry], self.run.decay[entry]
        gain = (1 - decay) * (self.c.step_s > 0)
        before = np.roll(state, 1)
        away = np.divide(before - state, gain, out=np.zeros(len(gain)), where=gain > 1e-10)
        return gain, before - away, -decay * np.log(decay + 1e-300) * away

    def _open_circuit(self) -> Columns:
        rises = np.arange(len(self.p.ocv_soc)) <= self.ocv_knot[:, None]
        ramps = rises.astype(np.float64)
        ramps[np.arange(len(ramps)), self.ocv_knot + 1] = self.ocv_share
        yield ("ocv", 0), ramps
        if ("ocv_by_temperature", 0) in self.values:
            by_soc = hats(SOC_KNOTS, self.surface)
            rows = self.warmth[self.c.rows]
            yield ("ocv_by_temperature", 0), np.hstack([by_soc * w[:, None] for w in rows.T])
        c=self.c
        for index in numbers(self.values, "drift"):
            yield ("drift", index), self.h_hats* (self.c.owner[self.c.rows] == index)[:, None]
        for index in numbers(self.values, "scale"):
            yield ("scale", index), ((c.points.current_a*c.step_ohm)[c.rows]* (self.c.owner[self.c.rows] == index))[:, None]
        for index in numbers(self.values, "start_soc"):
            yield ("start_soc", index), (self.slope * (self.c.owner[self.c.rows] == index))[:, None]

    def _element(self, entry: int, e: int) -> Columns:
        """R0 answers at once, at the rows alone. An RC pair filters the steps that lead to them."""
        c, knee_v, ohms = self.c, self.p.butler_volmer_v[entry], self.p.resistance_ohm[entry]
        if entry:
            current_a, cold, warmth = c.held_a, np.roll(self.cold, 1), np.roll(self.warmth, 1, 0)
            gain, target_v, by_tau = self._motion(entry - 1)
            amps = current_a * np.exp(self.p.activation_k[entry] * cold)
        else:
            current_a, cold, warmth = (x[c.rows] for x in (c.points.current_a, self.cold, self.warmth))
            gain, amps = np.ones(len(cold)), current_a * np.exp(self.p.activation_k[0] * cold)
            both = [((self.soc_hats @ table.T) * warmth).sum(axis=1) for table in ohms]
            target_v = np.where(current_a > 0, both[1], both[0]) * amps
            target_v = knee_v * np.arcsinh(target_v / knee_v) if knee_v else target_v

        def once(drive: Floats) -> Floats:
            return self._filter(entry - 1, gain * drive) if entry else drive[:, None]

        def by_soc(drive: Floats) -> Floats:
            if entry:
                return self._filter_by_soc(entry - 1, gain * drive)
            return self.soc_hats * drive[:, None]

        by_scale = target_v
        if knee_v:
            bent = np.tanh(target_v / knee_v)
            by_scale, amps = knee_v * bent, amps * np.sqrt(1 - bent**2)
            yield ("knee", e), once(target_v - by_scale)
        knot,sh=(self.knot,self.inside) if entry else locate_in(SOC_KNOTS,self.at)
        sh=sh if entry else (sh>=0)&(sh<=1)
        sl=np.diff(ohms)/np.diff(SOC_KNOTS)
        self.by_shift[entry]=gain*amps*sh*sum(w*sl[(current_a>0).astype(int),t,knot] for t,w in enumerate(warmth.T))
        ways = [amps]
        if ("charge", e) in self.values:
            ways = [np.minimum(amps, 0), np.maximum(amps, 0)]
        # [direction][temperature], each by the logarithm of that row of the table
        parts = [
            [by_soc(way * w) * row for w, row in zip(warmth.T, table, strict=True)]
            for way, table in zip(ways, ohms, strict=False)
        ]
        by_row = [_total(each) for each in zip(*parts, strict=True)]
        yield from self._curve("resistance", e, _total(by_row))
        if ("resistance_by_temperature", e) in self.values:
            yield ("resistance_by_temperature", e), np.hstack(by_row)
        if len(ways) == 2:
            yield from self._curve("charge", e, _total(parts[1]))
        if ("energy", e) in self.values:
            yield ("energy", e), once(by_scale * cold) * ENERGY_UNIT_J_MOL / GAS_CONSTANT
        if ("tau_by_soc", e) in self.values:
            taus = self.p.tau_s[entry]
            here = taus[self.knot] + np.diff(taus)[self.knot] * self.share
            yield from self._curve("tau", e, self._filter_by_soc(entry - 1, by_tau / here) * taus)
        elif entry:
            yield ("tau", e), self._filter(entry - 1, by_tau)

    def _curve(self, name: str, index: int, by_knot: Floats) -> Columns:
        yield (name, index), (by_knot @ np.ones(by_knot.shape[1]))[:, None]
        if (f"{name}_by_soc", index) in self.values:
            yield (f"{name}_by_soc", index), by_knot

    def _shifted(self, shift: Floats) -> Floats:
        """The change in voltage when the surface SOC of every point moves by `shift`."""
        total = ((self.slope + self.by_shift[0]) * shift[self.c.rows])[:, None]
        before = np.roll(shift, 1)
        return total + sum(self._filter(k, self.by_shift[k + 1] * before) for k in range(self.pairs))

    def _lag(self, entry: int, k: int) -> Columns:
        gain, target, by_tau = self._motion(entry)
        def f(drive):
            out = np.empty(len(drive))
            _respond_once(self.run.decay[entry], drive, out)
            return self._shifted(out)
        yield ("lag", k), self._shifted(self.run.state[entry])
        yield ("lag_tau", k), f(by_tau)
        if ("lag_energy", k) in self.values:
            drive = (gain * target+by_tau) * np.roll(self.cold, 1) * ENERGY_UNIT_J_MOL / GAS_CONSTANT
            yield ("lag_energy", k), f(drive)

    def _hysteresis(self) -> Columns:
        c, knots = self.c, np.interp(SOC_KNOTS, self.p.ocv_soc, self.p.hysteresis_v)
        half_gap_v = self.h_hats @ knots[:, None]
        yield from self._curve("hysteresis", 0, self.h_hats * knots * self.run.state[-1, c.rows, None])
        # A faster rate acts as a shorter time constant does.
        if self.p.hysteresis_linear:
            yield ("linear_rate", 0), half_gap_v * self._filter(-1,np.diff(self.run.state[-1],prepend=0)*self.run.decay[-1])
        else:
          yield ("hysteresis_rate", 0), -half_gap_v * self._filter(-1, self._motion(-1)[2])
        for index in numbers(self.values, "start_hysteresis"):
            kick = (np.arange(len(self.row)) == c.bounds[index]).astype(np.float64)
            yield ("start_hysteresis", index), half_gap_v * self._filter(-1, kick)


def _total(parts: "list[Floats] | tuple[Floats, ...]") -> Floats:
    return sum(parts[1:], parts[0])
