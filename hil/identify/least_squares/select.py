"""The default fit: start from every part that the recordings could show, and drop the idle ones.

Going from rich to simple keeps one part from standing in for another that has yet to be tried.
"""

from collections.abc import Collection

import numpy as np

from hil.identify.least_squares.forward import numbers
from hil.identify.least_squares.parameters import USUAL_LAGS_S, Key, Parameters, Values
from hil.identify.least_squares.solve import Solution, solve
from hil.identify.least_squares.tabulate import rounded
from hil.model.parts import Choice
from hil.progress import Progress

MAX_PAIRS = 4
LEAST_GAIN, LEAST_GAIN_V = 0.005, 3e-5
"""A part stays if the held-out error without it is greater by this share, and these volts."""
LAW_GAIN = 0.05
"""The linear law of hysteresis carries over better to new profiles, so a near tie goes to it."""
CLEAR_GAIN = 0.25
"""Time constants that vary with SOC can mimic much else, so they must gain this share."""
LEAST_SPAN_C = 4.0
"""Over a smaller range, a sensor on the can says more about its own lag than about the cell."""
MOST_OFFSETS = 24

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


def first_fit(parameters: Parameters, pairs: int, iterations: int) -> Solution:
    """An OCV, R0 and `pairs` RC pairs, all constant, from time constants that are spread evenly."""
    places = parameters.data.places
    values = parameters.start(
        ("ocv", 0),
        *(("resistance", e) for e in range(pairs + 1)),
        *(("start_soc", k) for k, place in enumerate(places) if not place.known),
    )
    fastest, slowest = np.log(parameters.tau_range_s)
    spread = np.linspace(fastest, slowest, 2 * pairs + 2)[1:-1:2]
    values |= {("tau", e): np.array([tau]) for e, tau in enumerate(spread, 1)}
    return solve(parameters, values, iterations, 0.01)


def possible(parameters: Parameters, values: Values) -> list[Key]:
    """The further unknowns on which the recordings have any bearing."""
    c = parameters.data
    of_elements, of_lags, keys = ["resistance_by_soc", "knee"], ["lag", "lag_tau"], []
    if c.temperature_span and np.ptp(c.temperature_span) > LEAST_SPAN_C:
        of_elements.append("energy")
        of_lags.append("lag_energy")
    if len(c.temperature_rows) > 1:
        of_elements.append("resistance_by_temperature")
        keys.append(("ocv_by_temperature", 0))
    if c.charged_soc > 0.002:
        of_elements += ["charge", "charge_by_soc"]
    if c.charged_soc > 0.05:
        keys += [("hysteresis", 0), ("hysteresis_by_soc", 0), ("linear_rate", 0)]
        midway = np.abs(c.soc[c.bounds[:-1]] - 0.5) < 0.45
        keys += [("start_hysteresis", int(k)) for k in np.flatnonzero(midway)]
    if 1 < len(c.places) <= MOST_OFFSETS:
        keys += [("offset", k) for k in range(len(c.places))]
    keys += [(name, e) for name in of_elements for e in numbers(values, "resistance")]
    return keys + [(name, k) for name in of_lags for k in range(len(USUAL_LAGS_S))]


class _Search:
    """The best model so far, and the record of what was tried against it."""

    def __init__(self, parameters: Parameters, best: Solution, progress: Progress) -> None:
        self.parameters, self.best, self.progress = parameters, best, progress
        self.choices: list[Choice] = []

    def _trial(self, part: str, values: Values) -> Solution:
        self.progress(f"Trying {part}", 4 + len(self.choices), 8 + len(_PARTS) + MAX_PAIRS)
        return solve(self.parameters, values, 12, 0.03)

    def _decide(self, part: str, rich: Solution, simple: Solution, gain: float) -> bool:
        slack_v = gain * rich.score_v + LEAST_GAIN_V * self.parameters.data.scale
        kept = simple.score_v > rich.score_v + slack_v
        with_v, without_v = rounded([rich.score_v, simple.score_v], 3)
        self.choices.append(Choice(part=part, kept=kept, with_v=with_v, without_v=without_v))
        self.best = rich if kept else simple
        return kept

    def needs(self, part: str, simpler: Values) -> bool:
        """Whether the model needs `part`. If not, go on from the `simpler` values."""
        if simpler.keys() == self.best.values.keys():
            return False
        return self._decide(part, self.best, self._trial(part, simpler), LEAST_GAIN)

    def offer(self, part: str, other: Values, gain: float) -> None:
        """Go on from the `other` values if they are better by the share `gain`."""
        self._decide(part, self._trial(part, other), self.best, gain)


def select(
    parameters: Parameters, pairs: int | None, progress: Progress
) -> tuple[Solution, list[Choice]]:
    """The simplest model that predicts held-out stretches as well as any, and what was tried."""
    count = pairs or int(np.clip(np.ptp(np.log10(parameters.tau_range_s)), 3, MAX_PAIRS))
    values = first_fit(parameters, count, 2).values
    values |= parameters.start(*possible(parameters, values))
    search = _Search(parameters, solve(parameters, values, 20, 0.004), progress)
    # Diffusion goes first: its prior is the tightest, so other parts would bend to cancel it.
    search.needs("diffusion", _without(search.best.values, ["lag", "lag_tau", "lag_energy"]))
    if (rate := search.best.values.get(("linear_rate", 0))) is not None:
        other = _without(search.best.values, ["linear_rate"]) | {("exponential_rate", 0): rate}
        search.offer("exponential hysteresis law", other, LAW_GAIN)
    for part, names in _PARTS.items():
        search.needs(part, _without(search.best.values, names))
    while not pairs and count > 1 and not search.needs(f"RC pair {count}", _merged(search.best)):
        count -= 1
    if search.needs("resistance by SOC", _without(search.best.values, ["resistance_by_soc"])):
        curves = parameters.start(*(("tau_by_soc", e) for e in numbers(search.best.values, "tau")))
        search.offer("time constants by SOC", search.best.values | curves, CLEAR_GAIN)
    return solve(parameters, search.best.values, 10, 0.004), search.choices


def _without(values: Values, names: Collection[str]) -> Values:
    return {key: value for key, value in values.items() if key[0] not in names}


def _merged(solution: Solution) -> Values:
    """The values with one RC pair less: the two elements that are most alike become one."""
    p, elements = solution.run.packed, numbers(solution.values, "resistance")
    ohms = np.median(p.resistance_ohm[:, 0], axis=(1, 2))
    log_tau = np.log(p.tau_s[:, 0])
    log_tau[0] = min(log_tau[1:].min(), 0) - 1.5
    order = np.argsort(log_tau)
    harm = np.minimum(ohms[order[:-1]], ohms[order[1:]]) * np.minimum(np.diff(log_tau[order]), 3)
    both = order[int(np.argmin(harm)) :][:2]
    stays, goes = both if both[0] == 0 or ohms[both[0]] > ohms[both[1]] else both[::-1]
    values = {
        (name, number): value
        for (name, number), value in solution.values.items()
        if not (number == elements[goes] and name.startswith(_OF_AN_ELEMENT))
    }
    key = ("resistance", elements[stays])
    return values | {key: values[key] + np.log(ohms[both].sum() / ohms[stays])}
