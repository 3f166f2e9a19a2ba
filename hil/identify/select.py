"""The default fit: start from every part that the recordings could show, and drop the idle ones."""

from collections.abc import Callable

import numpy as np

from hil.identify.circuit import numbers
from hil.identify.solve import Solution, solve
from hil.identify.unknowns import H, Key, Unknowns, Values
from hil.model.parts import Choice
from hil.progress import Progress

MAX_PAIRS = 4
LEAST_GAIN_V = 3e-5

PARTS = {
    "time constants by SOC": ("tau_by_soc",),
    "OCV by temperature": ("ocv_by_temperature",),
    "resistance tables by temperature": ("resistance_by_temperature",),
    "charge resistance": ("charge", "charge_by_soc"),
    "hysteresis": ("hysteresis", "hysteresis_by_soc", "hysteresis_rate", "linear_rate", "start_hysteresis"),
    "resistance by current": ("knee",),
    "diffusion": ("lag", "lag_tau", "lag_energy"),
}


def first_fit(unknowns: Unknowns, pairs: int, iterations: int) -> Solution:
    """An OCV, R0 and `pairs` RC pairs, all constant, from time constants that are spread evenly."""
    places = unknowns.campaign.places
    values = unknowns.start(
        ("ocv", 0),
        *(("resistance", e) for e in range(pairs + 1)),
        *(("start_soc", k) for k, place in enumerate(places) if not place.known),
    )
    spread = np.linspace(*np.log(unknowns.tau_range_s), 2 * pairs + 2)[1:-1:2]
    values |= {("tau", e): np.array([tau]) for e, tau in enumerate(spread, 1)}
    return solve(unknowns, values, iterations, 0.01)


def _possible(unknowns: Unknowns, elements: list[int]) -> list[Key]:
    """The further unknowns on which the recordings have any bearing."""
    c = unknowns.campaign
    charged_ah = np.maximum(c.held_a, 0) @ c.step_s / 3600
    each, once = ["resistance_by_soc", "knee"], []
    warm=c.temperature_span and np.ptp(c.temperature_span)>H.get('span',4)
    if warm:
        each.append("energy")
    if len(c.temperature_rows) > 1:
        each.append("resistance_by_temperature")
        once.append("ocv_by_temperature")
    if charged_ah > 0.002 * c.capacity_ah:
        each += ["charge", "charge_by_soc"]
    if charged_ah > 0.05 * c.capacity_ah:
        once += ["hysteresis", "hysteresis_by_soc", H.get("law","linear_rate")]
    keys = [(name, e) for name in each for e in elements] + [(name, 0) for name in once]
    keys += [("tau_by_soc", e) for e in elements[1:]]
    keys+=[(n,k) for n in ('drift','scale') if H.get(n) and len(c.places)>1 for k in range(len(c.places))]
    for k in range(H.get('lags',1)):
        keys += [("lag",k),("lag_tau",k)]+([("lag_reach",k)] if H.get('reach') else [])+([("lag_energy",k)] if warm else [])
    return [k for k in keys if k[0] not in H.get('no',())]


def select(unknowns: Unknowns, fixed_pairs: int | None, progress: Progress) -> tuple[Solution, list[Choice]]:
    """The simplest model that predicts held-out stretches as well as any, and what was tried."""
    pairs = fixed_pairs or int(np.clip(np.ptp(np.log10(unknowns.tau_range_s)), 2, H.get('pairs',MAX_PAIRS)))
    values = first_fit(unknowns, pairs, 2).values
    values |= unknowns.start(*_possible(unknowns, numbers(values, "resistance")))
    best = solve(unknowns, values, H.get('it',20), H.get('tol',0.003))
    choices: list[Choice] = []
    if H.get('rich'): return best,choices

    def drop(part: str, simpler: Values) -> bool:
        nonlocal best
        trial = solve(unknowns, simpler, 10, H.get('tt',0.02))
        slack_v = H['gain'] * best.score_v + LEAST_GAIN_V * unknowns.campaign.scale
        kept = trial.score_v > best.score_v + slack_v
        choices.append(Choice(part=part, kept=kept, with_v=best.score_v, without_v=trial.score_v))
        if not kept:
            best = trial
        return not kept

    for part, names in PARTS.items():
        simpler = _without(best.values, lambda key, names=names: key[0] in names)
        if len(simpler) < len(best.values):
            drop(part, simpler)
    while not fixed_pairs and pairs > 1 and drop(f"RC pair {pairs}", _merged(best)):
        pairs -= 1
    drop("resistance by SOC", _without(best.values, lambda key: key[0] == "resistance_by_soc"))
    return solve(unknowns, best.values, 10, 0.002), choices


def _without(values: Values, unwanted: Callable[..., bool]) -> Values:
    return {key: value for key, value in values.items() if not unwanted(key)}


def _merged(solution: Solution) -> Values:
    """The values with one RC pair less: the two elements that are most alike become one."""
    values, p = solution.values, solution.run.packed
    elements = numbers(values, "resistance")
    ohms = np.median(p.resistance_ohm[:, 0], axis=(1, 2))
    log_tau = np.median(np.log(p.tau_s), axis=1)
    log_tau[0] = min(log_tau[1:].min(), 0) - 1.5
    order = np.argsort(log_tau)
    harm = np.minimum(ohms[order[:-1]], ohms[order[1:]]) * np.minimum(np.diff(log_tau[order]), 3)
    both = order[int(np.argmin(harm)) :][:2]
    stays, goes = both if both[0] == 0 or ohms[both[0]] > ohms[both[1]] else both[::-1]
    values = _without(values, lambda key: key[1] == elements[goes] and _of_element(key[0]))
    values["resistance", elements[stays]] = values["resistance", elements[stays]] + np.log(
        ohms[both].sum() / ohms[stays]
    )
    return values


def _of_element(name: str) -> bool:
    return name.startswith(("resistance", "charge", "tau", "energy", "knee"))
