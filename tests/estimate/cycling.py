"""Simulated cycles of a worn cell, for the tests of the fuel gauge."""

import numpy as np

from hil.model import kernel


def cycles(model, soh, count, step_s=10.0, lowest_soc=0.0):
    """From a rested full cell: discharge at C/2, rest, charge at C/2, hold to the cut-off, rest.

    The cell is the model at `soh` of its capacity. Returns the samples, and the true SOC.
    """
    cell, packed = model.cell, model.packed()._replace(capacity_ah=soh * model.capacity_ah)
    state, decay = np.zeros((2, kernel.state_size(packed)))
    kernel.rest(state, 1.0)
    rate_a, rows, soc = model.capacity_ah / 2, [], 1.0

    def take(current_a, voltage_v=None):
        nonlocal soc
        voltage_v = voltage_v or kernel.output(packed, state, soc, current_a, 25.0)[0]
        rows.append((step_s * len(rows), current_a, voltage_v, 25.0, soc))
        kernel.advance(packed, state, decay, soc, current_a, 25.0, step_s)
        soc += current_a * step_s / 3600 / packed.capacity_ah

    for _ in range(count):
        for _ in range(20):
            take(0.0)
        while soc > lowest_soc:
            take(-rate_a)
        for _ in range(20):
            take(0.0)
        while soc < 0.9:
            take(rate_a)
        # The current of a hold falls in proportion to the charge that is still to come.
        while soc < 1:
            current_a = cell.cutoff_current_a + (rate_a - cell.cutoff_current_a) * (1 - soc) / 0.1
            take(current_a, cell.voltage_max_v if soc > 0.995 else None)
    *samples, truth = np.transpose(rows)
    return samples, truth
