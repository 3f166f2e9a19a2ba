"""The power that a cell can give or take for the length of a pulse, from its present state."""

from hil.estimate.intake import Record
from hil.estimate.joint_state import DRIFT, OHMIC, POLAR, SHAPE, SOC
from hil.model import kernel
from hil.model.kernel import Packed, inlined


@inlined
def end_voltage(
    p: Packed, shared: Record, h: Record, current_a: float, temperature_c: float, duration_s: float
) -> tuple[float, float, float]:
    """The voltage that a pulse would end at, and the model's drops over R0 and the RC pairs."""
    size = kernel.state_size(p)
    state, moved = shared.trial[:size], current_a * duration_s / (3600 * p.capacity_ah)
    for k in range(size):
        state[k] = h.model[k]
    soc = h.x[SOC] + moved / 2
    kernel.advance(p, state, shared.decay[:size], soc, current_a, temperature_c, duration_s)
    model_v, _, drop_v = kernel.output(p, state, soc + moved / 2, current_a, temperature_c)
    polar_v = 0.0
    for k in range(len(p.tau_s) - 1):
        polar_v += state[k]
    ohmic_v = drop_v - polar_v
    end_v = model_v + h.x[OHMIC] * ohmic_v + h.x[POLAR] * polar_v + h.x[DRIFT] + h.x[SHAPE]
    return end_v, ohmic_v, polar_v


@inlined
def rate(p: Packed, s: Record, shared: Record, h: Record, temperature_c: float) -> None:
    """Set the pulse power in both directions, and the pulse resistance against the model's."""
    idle_v, _, idle_polar_v = end_voltage(p, shared, h, 0.0, temperature_c, s.pulse_s)
    for way in range(2):
        current_a = s.charge_a if way else -s.discharge_a
        bound_v = s.voltage_max_v if way else s.voltage_min_v
        within_a, within_v, beyond_a, beyond_v, power_w = 0.0, idle_v, 0.0, 0.0, 0.0
        for trial in range(5):  # the current limit, then false position towards the voltage limit
            end_v, ohmic_v, polar_v = end_voltage(p, shared, h, current_a, temperature_c, s.pulse_s)
            polar_v -= idle_polar_v
            if trial == way == 0 and ohmic_v + polar_v < 0:
                more_v = h.x[OHMIC] * ohmic_v + h.x[POLAR] * polar_v
                shared.resistance_ratio = 1 + more_v / (ohmic_v + polar_v)
            if (bound_v - idle_v) * (2 * way - 1) <= 0:
                break
            if (bound_v - end_v) * current_a < 0:
                beyond_a, beyond_v = current_a, end_v
            elif trial == 0:
                power_w = abs(current_a) * end_v
                break
            else:
                within_a, within_v = current_a, end_v
            share = (bound_v - within_v) / (beyond_v - within_v)
            current_a = within_a + (beyond_a - within_a) * share
            power_w = abs(current_a) * bound_v
        if way:
            shared.charge_power_w = power_w
        else:
            shared.discharge_power_w = power_w
