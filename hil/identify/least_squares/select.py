"""The default fit: start from every part that the recordings could show, and drop the idle ones.

This is backward elimination by cross-validation. Going from rich to simple keeps one part from
standing in for another that has yet to be tried.
"""

from collections.abc import Collection

import numpy as np

from hil.identify.least_squares.baseline import Constraint
from hil.identify.least_squares.data import FitData
from hil.identify.least_squares.forward import numbers
from hil.identify.least_squares.parameters import USUAL_LAGS_S, Key, Parameters, Values
from hil.identify.least_squares.solve import Effort, Solution, solve
from hil.identify.least_squares.tabulate import rounded
from hil.model.kernel import EMPTY_SOC, FULL_SOC
from hil.model.parts import Choice
from hil.progress import Progress

LEAST_PAIRS, MAX_PAIRS = 3, 4
"""The search starts with a pair for each decade of time constants, within these."""
ROUGH, TRIAL, THOROUGH = Effort(2, 0.01), Effort(12, 0.03), Effort(30, 0.004)
LEAST_GAIN, LEAST_GAIN_V = 0.005, 3e-5
"""A part stays if the held-out error without it is greater by this share, and these volts."""
FITTED_GAIN = 0.01
"""Or if the geometric mean of held-out and fitted error is greater by this further share. A
held-out stretch of a lone recording lacks its own OCV, which can hide what the part gains."""
PAIR_CHANGE = 0.15
"""A pair also stays if the voltage without it differs by this share of the error. The recordings
may weigh its time scale lightly, and another load heavily."""
PHYSICAL_GAIN = -0.03
"""Every real cell has diffusion and saturation, so they go only if it is clearly less without."""
GENTLE_C_RATE = 2.0
"""Saturation gets that benefit of the doubt only if no current is high enough to show it."""
UNUSUAL_SIGMA, UNUSUAL_GAIN = 0.8, 0.15
"""Diffusion is set free of its narrow prior, to this one, if that gains this share."""
GROWN_LAG, FAR_LAG = 1.25, 4.0
"""If the slow lag then grows by the first factor, it is also tried from the second. The OCV bends
to stand in for a lag that is far too short, which makes a local minimum."""
HELD_SIGMA = 0.05
"""The prior of diffusion that the recordings nearest to room temperature have settled."""
LAW_GAIN = 0.05
"""The linear law of hysteresis carries over better to new profiles, so a near tie goes to it."""
CLEAR_GAIN = 0.25
"""Time constants that vary with SOC can mimic much else, so they must gain this share."""
LEAST_SPAN_C = 4.0
"""Over a smaller range, a sensor on the can says more about its own lag than about the cell."""
PULSE_CHARGE_SOC, HYSTERESIS_CHARGE_SOC = 0.002, 0.05
"""The charge that must go in for a charge resistance, and for hysteresis, to be tried."""
MOST_OFFSETS = 24
"""With more recordings than this their differences average out, and offsets only cost time."""
R0_LOG_GAP, MOST_LOG_GAP = 1.5, 3.0
"""For merging, R0 lies this far below the fastest log time constant. Wider gaps count alike."""

UNUSUAL = "unusual diffusion"
_DIFFUSION = ("lag", "lag_tau", "lag_energy")
_PARTS = {
    "OCV by temperature": ("ocv_by_temperature",),
    "resistance tables by temperature": ("resistance_by_temperature",),
    "charge resistance": ("charge", "charge_by_soc"),
    "hysteresis": (
        "hysteresis",
        "hysteresis_by_soc",
        "linear_rate",
        "exponential_rate",
        "start_hysteresis",
    ),
    "resistance by current": ("knee",),
}
_OF_AN_ELEMENT = ("resistance", "charge", "tau", "energy", "knee")


def first_fit(parameters: Parameters, pairs: int, effort: Effort = ROUGH) -> Solution:
    """Fit an OCV, R0 and `pairs` RC pairs, all constant, from evenly spread time constants."""
    places = parameters.data.places
    values = parameters.start(
        ("ocv", 0),
        *(("resistance", e) for e in range(pairs + 1)),
        *(("start_soc", k) for k, place in enumerate(places) if not place.known),
    )
    fastest, slowest = np.log(parameters.tau_range_s)
    spread = np.linspace(fastest, slowest, 2 * pairs + 2)[1:-1:2]
    values |= {("tau", e): np.array([tau]) for e, tau in enumerate(spread, 1)}
    return solve(parameters, values, effort)


def possible(parameters: Parameters, values: Values) -> list[Key]:
    """List the further parameters on which the recordings have any bearing."""
    c = parameters.data
    of_elements, of_lags, keys = ["resistance_by_soc", "knee"], ["lag", "lag_tau"], []
    if c.temperature_span and np.ptp(c.temperature_span) > LEAST_SPAN_C:
        of_elements.append("energy")
        of_lags.append("lag_energy")
    if len(c.temperature_rows) > 1:
        of_elements.append("resistance_by_temperature")
        keys.append(("ocv_by_temperature", 0))
    if c.charged_soc > PULSE_CHARGE_SOC:
        of_elements += ["charge", "charge_by_soc"]
    if c.charged_soc > HYSTERESIS_CHARGE_SOC:
        keys += [("hysteresis", 0), ("hysteresis_by_soc", 0), ("linear_rate", 0)]
        first_soc = c.soc[c.bounds[:-1]]
        midway = (first_soc > EMPTY_SOC) & (first_soc < FULL_SOC)
        keys += [("start_hysteresis", int(k)) for k in np.flatnonzero(midway)]
    if 1 < len(c.places) <= MOST_OFFSETS:
        keys += [("offset", k) for k in range(len(c.places))]
    keys += [(name, e) for name in of_elements for e in numbers(values, "resistance")]
    return keys + [(name, k) for name in of_lags for k in range(len(USUAL_LAGS_S))]


def _richest(parameters: Parameters, pairs: int | None) -> Solution:
    """Fit every part that the recordings could show."""
    decades = np.ptp(np.log10(parameters.tau_range_s))
    values = first_fit(parameters, pairs or int(np.clip(decades, LEAST_PAIRS, MAX_PAIRS))).values
    return solve(parameters, values | parameters.start(*possible(parameters, values)), THOROUGH)


class _Search:
    """The best model so far, and the record of what was tried against it."""

    def __init__(self, parameters: Parameters, pairs: int | None, progress: Progress) -> None:
        self.parameters, self.progress = parameters, progress
        # The constraint comes first, so that no part is dropped that it takes to meet it.
        self.constraint = Constraint(parameters)
        self.best = self.constraint.enforce(_richest(parameters, pairs))
        self.choices: list[Choice] = []

    def _trial(self, part: str, values: Values, effort: Effort = TRIAL) -> Solution:
        self.progress(f"Trying {part}", 4 + len(self.choices), 9 + len(_PARTS) + MAX_PAIRS)
        return solve(self.parameters, values, effort, self.constraint.penalty)

    def _decide(
        self, part: str, rich: Solution, simple: Solution, gain: float, change: float = np.inf
    ) -> bool:
        data = self.parameters.data
        least_v = LEAST_GAIN_V * data.scale
        change_v = np.average(np.abs(rich.run.error_v - simple.run.error_v), weights=data.weight)
        kept = bool(
            simple.score_v > rich.score_v * (1 + gain) + least_v
            or simple.both_v > rich.both_v * (1 + max(gain, 0) + FITTED_GAIN) + least_v
            or change_v > change * rich.fitted_v + least_v
        )
        with_v, without_v = rounded([rich.score_v, simple.score_v], 3)
        self.choices.append(Choice(part=part, kept=kept, with_v=with_v, without_v=without_v))
        self.best = rich if kept else simple
        return kept

    def needs(
        self, part: str, simpler: Values, gain: float = LEAST_GAIN, change: float = np.inf
    ) -> bool:
        """Decide whether the model needs `part`. If not, go on from the `simpler` values."""
        if simpler.keys() == self.best.values.keys():
            return False
        return self._decide(part, self.best, self._trial(part, simpler), gain, change)

    def offer(self, part: str, other: Values, gain: float) -> None:
        """Go on from the `other` values if they are better by the share `gain`."""
        self._decide(part, self._trial(part, other), self.best, gain)

    def free_diffusion(self) -> None:
        """Widen the prior of diffusion, if the recordings clearly ask for other values."""
        usual = self.parameters.start(*self.lags)
        self.parameters.assume(usual, UNUSUAL_SIGMA)
        free = self._trial(UNUSUAL, self.best.values, THOROUGH)
        if free.values["lag", 0] > usual["lag", 0] + np.log(GROWN_LAG):
            far = {("lag", 0): self.best.values["lag", 0] + np.log(FAR_LAG)}
            other = self._trial(UNUSUAL, self.best.values | far, THOROUGH)
            free = min(free, other, key=lambda solution: solution.score_v)
        if not self._decide(UNUSUAL, free, self.best, UNUSUAL_GAIN):
            self.parameters.reset(usual)

    @property
    def lags(self) -> Values:
        """The best model's lags and their time constants."""
        return {key: v for key, v in self.best.values.items() if key[0] in ("lag", "lag_tau")}

    def finish(self) -> Solution:
        """Converge the chosen model, within the constraint."""
        solution = solve(self.parameters, self.best.values, THOROUGH, self.constraint.penalty)
        return self.constraint.enforce(solution)


def select(
    parameters: Parameters, pairs: int | None, progress: Progress, mild: FitData | None = None
) -> tuple[Solution, list[Choice]]:
    """Find the simplest model that predicts as well as any, and list what was tried.

    `mild` holds the recordings nearest to room temperature, if there are others too. Diffusion is
    fitted to those alone and then held, so that cold recordings cannot bend the warm model.
    """
    if mild is not None:
        warm = _Search(Parameters(mild), pairs, progress)
        warm.free_diffusion()
        parameters.assume(warm.lags, HELD_SIGMA)
    search = _Search(parameters, pairs, progress)
    # Diffusion goes early: its prior is the tightest, so other parts would bend to cancel it.
    if mild is None:
        search.free_diffusion()
    if (rate := search.best.values.get(("linear_rate", 0))) is not None:
        other = _without(search.best.values, ["linear_rate"]) | {("exponential_rate", 0): rate}
        search.offer("exponential hysteresis law", other, LAW_GAIN)
    if not search.needs("diffusion", _without(search.best.values, _DIFFUSION), PHYSICAL_GAIN):
        search.choices = [choice for choice in search.choices if choice.part != UNUSUAL]
    gentle = np.abs(parameters.data.held_a).max() < GENTLE_C_RATE * parameters.data.capacity_ah
    for part, names in _PARTS.items():
        gain = PHYSICAL_GAIN if gentle and "knee" in names else LEAST_GAIN
        search.needs(part, _without(search.best.values, names), gain)
    while not pairs and (count := len(numbers(search.best.values, "tau"))) > 1:
        if search.needs(f"RC pair {count}", _merged(search.best), change=PAIR_CHANGE):
            break
    if search.needs("resistance by SOC", _without(search.best.values, ["resistance_by_soc"])):
        curves = parameters.start(*(("tau_by_soc", e) for e in numbers(search.best.values, "tau")))
        search.offer("time constants by SOC", search.best.values | curves, CLEAR_GAIN)
    return search.finish(), search.choices


def _without(values: Values, names: Collection[str]) -> Values:
    return {key: value for key, value in values.items() if key[0] not in names}


def _merged(solution: Solution) -> Values:
    """Take out one RC pair: the two elements that are most alike become one."""
    p, elements = solution.run.packed, numbers(solution.values, "resistance")
    ohms = np.median(p.resistance_ohm[:, 0], axis=(1, 2))
    log_tau = np.log(p.tau_s[:, 0])
    log_tau[0] = min(log_tau[1:].min(), 0) - R0_LOG_GAP
    order = np.argsort(log_tau)
    gaps = np.minimum(np.diff(log_tau[order]), MOST_LOG_GAP)
    both = order[int(np.argmin(np.minimum(ohms[order[:-1]], ohms[order[1:]]) * gaps)) :][:2]
    stays, goes = both if both[0] == 0 or ohms[both[0]] > ohms[both[1]] else both[::-1]
    values = {
        (name, number): value
        for (name, number), value in solution.values.items()
        if not (number == elements[goes] and name.startswith(_OF_AN_ELEMENT))
    }
    key = ("resistance", elements[stays])
    return values | {key: values[key] + np.log(ohms[both].sum() / ohms[stays])}
