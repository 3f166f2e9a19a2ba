from contextlib import suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.bench.control.sampler import ChargeCounter
from hil.bench.safety.interlock import Interlock
from hil.bench.safety.limits import Trip
from hil.clock import VirtualClock
from hil.drivers.transport.link import LinkError


class Output:
    """A stage whose commands are lost, or obeyed without an answer, as `mishaps` dictates."""

    def __init__(self, label, mishaps):
        self.label, self.mishaps, self.on, self.changed_at_s = label, mishaps, False, 0.0
        self.name, self.other, self.current_a = label, None, 0.0

    def _exchange(self, effect=lambda: None):
        mishap = self.mishaps.pop() if self.mishaps else None
        if mishap != "lost":
            effect()
        assert not (self.on and self.other.on)
        if mishap:
            raise LinkError(self.label, mishap)

    def set(self, current_a, voltage_v):
        self._exchange(lambda: setattr(self, "current_a", current_a))

    def switch(self, on):
        self._exchange(lambda: setattr(self, "on", on))

    def is_on(self):
        self._exchange()
        return self.on


def bench(mishaps):
    supply, load = Output("supply", mishaps), Output("load", mishaps)
    supply.other, load.other = load, supply
    rig = SimpleNamespace(charger=supply, discharger=load, stages=(supply, load))
    edges = []
    return Interlock(rig, VirtualClock(), lambda _, amps: edges.append(amps)), supply, load, edges


@given(
    st.lists(st.sampled_from([-2.0, -1.0, 0.0, 1.0, 2.0]), min_size=1, max_size=12),
    st.lists(st.sampled_from([None, None, "lost", "unanswered"]), max_size=40),
)
def test_supply_and_load_are_never_on_together_whatever_is_lost(currents_a, mishaps):
    interlock, supply, load, edges = bench(mishaps)
    for current_a in currents_a:
        with suppress(LinkError):
            interlock.drive(current_a, 4.2)
    mishaps.clear()
    last_a = currents_a[-1]
    interlock.drive(last_a, 4.2)
    assert (supply.on, load.on) == (last_a > 0, last_a < 0)
    assert supply.on * supply.current_a + load.on * load.current_a == last_a
    assert (edges or [0.0])[-1] == last_a


def test_an_output_that_someone_else_switched_on_blocks_the_other():
    interlock, supply, load, _ = bench([])
    supply.on = True
    with pytest.raises(Trip, match="supply is on"):
        interlock.drive(-1.0, 2.5)
    assert not load.on


def test_a_pulse_is_counted_from_its_edges_however_sparse_the_readings():
    counter = ChargeCounter()
    counter.reading(0, 0.0)
    counter.edge(600, 3.0)
    counter.reading(604, 2.9)
    counter.edge(610, 0.0)
    counter.reading(620, 0.0)
    assert 3600 * counter.charge_ah(700) == pytest.approx(29)


def test_a_taper_is_counted_by_trapezoids():
    counter = ChargeCounter(charge_ah=1.0)
    for time_s in range(0, 101, 10):
        counter.reading(time_s, 2 - time_s / 50)
    assert counter.charge_ah(100) == pytest.approx(1 + 100 / 3600)
