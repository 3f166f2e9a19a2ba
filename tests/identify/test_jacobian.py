"""The fit's derivatives agree with differences of the kernel that the filters run."""

import numpy as np

from hil.identify.least_squares.data import assemble
from hil.identify.least_squares.forward import run
from hil.identify.least_squares.jacobian import Jacobian
from hil.identify.least_squares.parameters import Parameters
from hil.identify.least_squares.select import first_fit, possible
from hil.identify.placement.initial_soc import Placement


def test_every_unknown(known):
    runs = [known().run(known.drive(0.5), 0.8, celsius=c) for c in (5, 30)]
    places = [Placement(0.8, "stated"), Placement(0.8, "rest")]
    parameters = Parameters(assemble(runs, places, known().cell, 5.0))
    values = first_fit(parameters, 2).values
    values |= parameters.start(*possible(parameters, values), ("tau_by_soc", 1))
    random = np.random.default_rng(0)
    # Away from the plain start, but with the OCV and the offsets, which are in volts, left alone.
    values = {k: v + random.normal(0, 0.1, len(v)) * (k[0][0] != "o") for k, v in values.items()}
    base = run(parameters, values)
    columns = dict(Jacobian(parameters, values, base).columns())
    assert set(columns) == set(values)
    for key, block in columns.items():
        step = random.normal(size=len(values[key])) * 1e-7
        change = base.error_v - run(parameters, values | {key: values[key] + step}).error_v
        assert np.linalg.norm(block @ step - change) < 0.05 * np.linalg.norm(change), key
