"""Dragicevic, Sucic and Guerrero: a resistance for each direction, one filter, and hysteresis."""

from hil.errors import InputError
from hil.identify.least_squares.parameters import Parameters
from hil.identify.least_squares.select import first_fit
from hil.identify.least_squares.solve import Effort, Solution, solve

LEAST_CHARGE_SOC = 0.01
"""With less charge than this, the two directions cannot be told apart."""
START, FINISH = Effort(3, 0.01), Effort(40, 0.001)


def fit_hysteresis(parameters: Parameters) -> Solution:
    """The constants of that model. The paper tracks them with a filter, and fits none offline."""
    if parameters.data.charged_soc < LEAST_CHARGE_SOC:
        raise InputError(
            "This method tells charge from discharge, and the recordings never charge the cell. "
            "Add a recording of `hil run ocv` or `hil run random`, or use the method auto."
        )
    more = parameters.start(("charge", 0), ("hysteresis", 0), ("exponential_rate", 0))
    return solve(parameters, first_fit(parameters, 1, START).values | more, FINISH)
