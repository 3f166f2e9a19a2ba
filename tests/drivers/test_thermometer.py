"""The serial thermometer: what it reads, and when it counts as lost."""

import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.bench.benchfile import load_bench
from hil.clock import VirtualClock
from hil.drivers.instrument import Identified
from hil.drivers.tables.catalog import builtin_table
from hil.drivers.thermometer import Reading, StuckDetector, Thermometer, parse_line
from hil.errors import HilWarning, InputError
from hil.importers.load import load_recording
from hil.progress import RunStopped
from hil.sim.bench import SimBench
from hil.workflows.run import run


@pytest.mark.parametrize(
    ("line", "celsius"),
    [
        ("23.56", 23.56),
        (" -4,5 ", -4.5),
        ("T=23", 23),
        ("DS18B20: 23.5°C", 23.5),
        ("Temperature for the device 1 (index 0) is: 23.50", 23.5),
        ("12034,23.50", 23.5),
        ('{"temp": 23.5}', 23.5),
        ("Humidity: 45.00 %\tTemperature: 23.50 *C 74.30 *F", 23.5),
        ("77.0 F", 25),
        ("2.35e+01", None),
        ("23.5 24.1", None),
        ("23.523.5", None),
        ("Humidity: 45.0%", None),
        ("2\x003.5", None),
        ("nan", None),
        ("Requesting temperatures...DONE", None),
    ],
)
def test_the_temperature_in_a_line(line, celsius):
    reading = parse_line(line)
    assert (reading and reading.celsius) == celsius


@given(st.floats(-55, 125), st.sampled_from(["{:.2f}", "T1={:.4f} C", "temp:\t{:+.2f}degC"]))
def test_a_temperature_survives_its_spelling(celsius, form):
    assert parse_line(form.format(celsius)).celsius == pytest.approx(celsius, abs=0.0051)


class Printer:
    """Stands in for a link. The device prints `line(seconds)` every second."""

    label, identity, usable, baud = "probe", "", True, 9600

    def __init__(self, line):
        self.line, self.clock, self.second, self.endpoint = line, VirtualClock(), 0, self
        self.resource = "ASRL3::INSTR"

    def heard(self, wait_s=0):
        due, self.second = range(self.second, int(self.clock.now())), int(self.clock.now())
        return b"".join(map(self.line, due))


def listen(line):
    link, table = Printer(line), builtin_table("serial-thermometer")
    return link.clock, Thermometer(Identified(link, "serial-thermometer", table, ""))


def read_until(clock, thermometer, time_s):
    readings = []
    while clock.now() < time_s:
        clock.sleep(1)
        readings.append(thermometer.read())
    return readings


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (b"", "prints nothing"),
        (b"-127.00\r\n", "data wire"),
        (b"85.00\r\n", "power wire"),
        (b"1023.75\n", "open or shorted"),
        (b"no sensor 1\n", "not clearly one temperature"),
        (b"\xff" * 300, "prints nothing"),
    ],
)
def test_one_bad_line_is_ridden_out_and_many_lose_the_sensor(bad, reason):
    clock, thermometer = listen(lambda at_s: bad if at_s == 9 or at_s > 20 else b"23.50\r\n")
    assert set(read_until(clock, thermometer, 25)) == {23.5}
    with pytest.warns(HilWarning, match=reason):
        assert math.isnan(read_until(clock, thermometer, 27)[-1])


def test_85_degrees_count_if_they_were_approached():
    clock, thermometer = listen(lambda at_s: b"%.2f\n" % min(80 + at_s, 85))
    assert read_until(clock, thermometer, 30)[-1] == 85


def test_neither_a_greeting_nor_a_backlog_is_taken_for_the_temperature():
    clock, thermometer = listen(lambda at_s: b"%d.5\n" % (at_s % 50) if at_s else b"Sensors: 1\n")
    assert thermometer.read() == 2.5
    clock.sleep_until(3620)
    assert thermometer.read() == 20.5


@pytest.mark.parametrize("line", [b"", b"\xe0\x80\xf8\n", b"T: 23.5\nRH: 45.0\n"])
def test_a_device_that_gives_no_clear_temperature_is_refused(line):
    with pytest.raises(InputError, match=r"no temperature in 10 s.*`baud`"):
        listen(lambda _: line)


def stuck_at_s(celsius, c_rate, until_s=7200, step_c=0.0625):
    detector = StuckDetector()
    for time_s in range(0, until_s, 2):
        reading = Reading(round(celsius(time_s) / step_c) * step_c, 0.01, "")
        if detector.is_stuck(time_s, reading, c_rate(time_s)):
            return time_s
    return None


def test_a_steady_room_is_no_fault():
    rng = random.Random(1)
    assert stuck_at_s(lambda _: 22, lambda _: 0.05, until_s=86400) is None
    on_an_edge = lambda at_s: 22.03 + (rng.gauss(0, 0.01) if at_s < 600 else -0.03)  # noqa: E731
    assert stuck_at_s(on_an_edge, lambda _: 0) is None


@pytest.mark.parametrize("step_c", [0.0625, 0.5])
@pytest.mark.parametrize("c_rate", [0.5, 1, 3])
def test_a_cell_that_warms_a_little_and_levels_off_is_no_fault(c_rate, step_c):
    def warming(at_s):
        return 22.24 + 0.5 * c_rate**2 * -math.expm1(-at_s / 400)

    assert stuck_at_s(warming, lambda _: c_rate, step_c=step_c) is None


def test_a_value_that_ignores_the_load_or_loses_its_noise_is_stuck():
    rng = random.Random(1)
    assert 600 < stuck_at_s(lambda _: 22, lambda at_s: at_s > 600) < 1200
    assert stuck_at_s(lambda _: 22, lambda _: 2) < 90
    noisy = lambda at_s: rng.gauss(22, 0.2) if at_s < 600 else 22  # noqa: E731
    assert stuck_at_s(noisy, lambda _: 0) == pytest.approx(660, abs=6)


def attempt(cell, path, steps, **options):
    with SimBench(cell, preset="thermometer", **options) as sim:
        try:
            result = run(steps, cell, sim, path / "run.h5", yes=True)
        except RunStopped as stop:
            result = stop.result
        assert not sim.instruments["thermometer"].log and not any(sim.record.on.values())
        return result, sim.cell.temperature_c


@pytest.mark.parametrize("transport", ["serial", "socket"])
@pytest.mark.slow
def test_a_run_records_it(cell, tmp_path, transport):
    steps = ["Discharge at 2C for 2 min", "Rest for 10 s"]
    result, true_c = attempt(cell, tmp_path, steps, transport=transport)
    recorded_c = load_recording(result.session).temperature_c
    assert result.status == "complete" and true_c > 25.3
    assert (recorded_c[0], recorded_c[-1]) == pytest.approx((25, true_c), abs=0.1)


@pytest.mark.filterwarnings("ignore::hil.errors.HilWarning")
@pytest.mark.parametrize(
    ("fault", "within_s"), [("dead", 12), ("lost-sensor", 12), ("frozen-reading", 120)]
)
def test_a_run_stops_when_it_is_lost(cell, tmp_path, fault, within_s):
    faults = [f"{fault} on=thermometer after=load at=10"]
    result, _ = attempt(cell, tmp_path, ["Discharge at 2C for 5 min"], faults=faults)
    assert result.exit_status == 3 and "temperature sensor is lost" in result.reason
    assert result.duration_s < 10 + within_s


def test_it_serves_for_nothing_but_temperature():
    meters = {"probe": {"resource": "ASRL/dev/null/probe::INSTR", "driver": "serial-thermometer"}}
    with pytest.raises(InputError, match="temperature: probe"):
        load_bench({"load": "TCPIP::192.0.2.1::INSTR", "meters": meters, "voltage": "probe"})
