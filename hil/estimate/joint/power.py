"""The power that a cell can give or take for the length of a pulse, from its present state."""

from hil.estimate.intake import Record
from hil.estimate.joint.ekf import expected_voltage
from hil.estimate.joint.state import SOC
from hil.model import kernel
from hil.model.kernel import Packed, inlined


@inlined
def _end_voltage(
    p: Packed, s: Record, shared: Record, h: Record, current_a: float, temperature_c: float
) -> float:
    size = kernel.state_size(p)
    state, moved = shared.trial[:size], current_a * s.pulse_s / (3600 * p.capacity_ah)
    for k in range(size):
        state[k] = h.model[k]
    soc = h.x[SOC] + moved / 2
    kernel.advance(p, state, shared.decay[:size], soc, current_a, temperature_c, s.pulse_s)
    return expected_voltage(p, s, shared, h, state, soc + moved / 2, current_a, temperature_c)


@inlined
def pulse_power(
    p: Packed, s: Record, shared: Record, h: Record, way: int, temperature_c: float
) -> float:
    """Return the power at the end of the largest allowed pulse: discharge (0) or charge (1).

    It tries the current limit, then no current, then false position towards the voltage limit.
    """
    bound_v, current_a = s.voltage_max_v if way else s.voltage_min_v, s.limit_a[way]
    within_a = within_v = beyond_a = beyond_v = 0.0
    for trial in range(s.power_trials):
        end_v = _end_voltage(p, s, shared, h, current_a, temperature_c)
        if (bound_v - end_v) * s.limit_a[way] > 0:
            if trial == 0:
                return float(abs(current_a) * end_v)
            within_a, within_v = current_a, end_v
        elif trial == 1:
            return 0.0
        else:
            beyond_a, beyond_v = current_a, end_v
        share = (bound_v - within_v) / (beyond_v - within_v) if trial else 0.0
        current_a = within_a + (beyond_a - within_a) * share
    return float(abs(current_a) * bound_v)
