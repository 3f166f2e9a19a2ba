"""Faults that users have reported against other importers, each as a small file."""

import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from hil.importers.load import import_files


@pytest.mark.parametrize("day", ["", "2024-03-04 "])
@pytest.mark.parametrize("clock", ["Time Stamp", "Wall clock"])
def test_milliseconds_under_a_label_of_seconds_are_rescaled(write, day, clock):
    rows = [f"{1000 * n},{day}12:00:0{n},-1,{3.7 - n / 10}" for n in range(3)]
    path = write([f"Time [s],{clock},Current [A],Voltage [V]", *rows])
    with pytest.warns(HilWarning, match="labelled s, but the wall clock shows that it holds ms"):
        assert import_files(path).time_s.tolist() == [0, 1, 2]


def test_a_current_with_no_sign_takes_it_from_the_state(read):
    rows = ["0,1,3.9,D", "1800,0,3.6,R", "1801,1,3.7,C", "3601,0,3.9,R"]
    recording = read(["t,Amps,Volts,State", *rows])
    assert recording.current_a.tolist() == [-1, 0, 1, 0]
    assert recording.charge_ah[-1] == pytest.approx(0)
    assert np.abs(np.diff(recording.charge_ah)).sum() == pytest.approx(1)


@pytest.mark.parametrize("header", ["t,Amps,Volts", "Test Time / s,Current / A,Voltage / V"])
def test_without_a_state_the_voltage_gives_the_sign_and_a_warning(read, notes, header):
    recording = read([header, "0,1,3.9", "1800,0,3.6", "1801,1,3.7", "3601,0,3.9"])
    assert "has no sign" in notes(recording, "warnings")
    assert recording.current_a.tolist() == [-1, 0, 1, 0]


def test_decimal_commas(read):
    rows = ["0,0\t3,7100\t-1,5E+003", "1,0\t3,7012\t-1,5E+003"]
    recording = read(["time/s\tEwe/V\tI/mA", *rows])
    assert (recording.time_s[1], recording.voltage_v[1], recording.current_a[1]) == (
        1,
        3.7012,
        -1.5,
    )
    assert read(["time/s\tEwe/V\tI/mA", rows[1]]).current_a.tolist() == [-1.5]


@pytest.mark.parametrize("header", ["t,I,V", "Test Time / s,Current / A,Voltage / V"])
@pytest.mark.parametrize("rise", [0, 0.001])
def test_time_that_steps_back_or_repeats(read, notes, header, rise):
    rows = [f"{t},1,{3.7 + n * rise}" for n, t in enumerate([0, 1, 2, 1.9, 3, 3, 4])]
    recording = read([header, *rows])
    assert "line 5: time is out of order" in notes(recording, "repairs")
    assert (np.diff(recording.time_s) > 0).all()
    assert recording.charge_ah[-1] * 3600 == pytest.approx(4)


@pytest.mark.parametrize("days", [("", ""), ("2024-03-04 ", "2024-03-05 ")])
@pytest.mark.parametrize("elapsed", [False, True])
def test_no_charge_is_invented_between_two_files(read, days, elapsed):
    def log(day, start_s, current_a, voltage_v):
        rows = []
        for s in range(0, 61, 10):
            now = start_s + s
            stamp = f"{day}{now // 3600:02}:{now // 60 % 60:02}:{now % 60:02}"
            rows.append(
                f"{s}," * elapsed + f"{stamp},{current_a},{voltage_v + current_a * s / 6e3}"
            )
        return [("Test (Sec),DPt Time" if elapsed else "Time") + ",Amps,Volts", *rows]

    recording = read(log(days[0], 86330, -2, 3.7), log(days[1], 8 * 3600, 0, 3.75))
    assert recording.charge_ah[-1] == pytest.approx(-2 * 60 / 3600)
    assert [(event.kind, event.time_s) for event in recording.events] == [("gap", 8 * 3600 + 70)]
    held_ah = recording.current_a[:-1] @ np.diff(recording.time_s) / 3600
    assert held_ah == pytest.approx(recording.charge_ah[-1], abs=1e-5)


def test_the_unit_in_the_header_may_change(read):
    def log(unit, value):
        rows = [f"{n},00:00:0{n},{value},3.7{n}" for n in range(3)]
        return [f"DataPoint,Total Time,Current({unit}),Voltage(V)", *rows]

    milli, whole = read(log("mA", 500)), read(log("A", 0.5))
    assert milli.current_a.tolist() == whole.current_a.tolist() == [0.5] * 3
    assert milli.charge_ah.tolist() == whole.charge_ah.tolist()


def test_an_unknown_header_is_listed(read):
    with pytest.raises(InputError, match=r'1 "Alpha", 2 "Beta" and 3 "Gamma"(.|\n)*--column'):
        read(["Alpha,Beta,Gamma", "0,0,3.7", "1,-1,3.6", "2,-1,3.59"])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "times",
    [
        [(0, 360), (0, 360)],
        [(0, 120, 240, 360), (120, 240, 360)],
        [(0, 60, 120, 180, 240, 300), (0, 60, 120, 180, 240, 300, 360)],
    ],
)
@pytest.mark.parametrize("steps", [True, False])
def test_a_counter_that_restarts_at_each_step(read, notes, sign, times, steps):
    rows = [
        f"{360 * n + t},-1,{3.9 - (360 * n + t) / 3600:.4f},{sign * t / 3600:.6f}" + f",{n}" * steps
        for n, step in enumerate(times)
        for t in step
    ]
    recording = read(["Time (s),Current (A),Voltage (V),Capacity (Ah)" + ",Step" * steps, *rows])
    assert recording.charge_ah[-1] == pytest.approx(-0.2, abs=1e-5)
    assert "-0.2 Ah net, against -0.2 Ah by the current" in notes(recording, "understood")
    assert "resets" in notes(recording, "repairs")


def test_net_and_throughput_swapped(read, cycle, lines):
    columns = {
        "Test Time / s": cycle.time_s,
        "Current / A": cycle.current_a,
        "Voltage / V": cycle.voltage_v,
        "Net Capacity / Ah": cycle.charged_ah + cycle.discharged_ah,
        "Cumulative Capacity / Ah": cycle.charge_ah,
    }
    cycle.check(read(lines(columns)))


def test_a_pulse_that_is_logged_only_at_its_edges(read):
    rows = ["0,0,3.7", "600,3,3.8", "610,0,3.71", "620,0,3.705"]
    assert read(["Time (s),Current (A),Voltage (V)", *rows]).charge_ah[-1] * 3600 == 30
