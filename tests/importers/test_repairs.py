"""Damaged and ambiguous tables: each is read rightly, or refused with the flag that settles it."""

import re
from datetime import datetime
from itertools import product

import numpy as np
import pytest

from hil.errors import InputError


@pytest.fixture
def log(cycle, lines):
    def table(**changed):
        columns = {
            "Time (s)": cycle.time_s,
            "Current (A)": cycle.current_a,
            "Voltage (V)": [f"{v:.4f}" for v in cycle.voltage_v],
        }
        for name, values in changed.items():
            name = {"time": "Time (s)", "current": "Current (A)"}.get(name, name)
            columns[name] = values
        return lines({name: values for name, values in columns.items() if values is not None})

    return table


@pytest.mark.parametrize("cut", range(1, 15))
def test_a_cut_off_last_line_gives_no_false_reading(read, log, cycle, cut):
    recording = read("\n".join(log())[:-cut])
    assert recording.voltage_v.tolist() == cycle.voltage_v[:59].tolist()


def test_a_whole_last_line_needs_no_line_end(read, log, cycle):
    cycle.check(read("\n".join(log())))


def test_torn_lines_and_messages_are_left_out_and_named(read, notes, log, cycle):
    table = log()
    table[10:10] = ["rebooting, please wait, ok", "270,-2.4270,-2.4,3.77", "-2.4,3.7", table[0], ""]
    recording = read(table)
    cycle.check(recording)
    assert "lines 11 to 14" in notes(recording, "repairs")


def test_a_second_header_with_other_columns_is_refused(read, log):
    with pytest.raises(InputError, match="line 62 starts a table with other columns"):
        read([*log(), "Time (s),Current (mA),Voltage (V)", "1800,1200,3.9"])


@pytest.mark.parametrize("cell", ["ERR", "9.9E37", "-9.9e37", "", "NaN", "inf"])
def test_a_bad_reading_is_not_a_current(read, log, cycle, cell):
    recording = read(log(current=[*cycle.current_a[:12], cell, *cycle.current_a[13:]]))
    assert len(recording) == 59
    assert recording.charge_ah[-1] == pytest.approx(cycle.charge_ah[-1])


def test_a_column_with_much_text_is_refused(read, log, cycle):
    with pytest.raises(InputError, match="text that is no number on lines 7 to 31"):
        read(log(current=[f"minus {-i}" if i < 0 else i for i in cycle.current_a]))


def test_commas_as_both_separator_and_decimal_mark_are_refused(read):
    with pytest.raises(InputError, match="both separator and decimal mark"):
        read(["Time (s),Current (A),Voltage (V)", "0,1,5,3,71", "1,1,5,3,72", "2,1,5,3,73"])


@pytest.mark.parametrize(
    ("row", "stamp"), [(0, 1e6), (59, -500), *product([1, 20, 58], [-500, 1e6])]
)
def test_one_wrong_stamp_costs_one_row(read, log, cycle, row, stamp):
    time = cycle.time_s.copy()
    time[row] = stamp
    kept = np.delete(cycle.time_s, row)
    assert read(log(time=time)).time_s.tolist() == (kept - kept[0]).tolist()


def test_rows_in_any_order(read, log, cycle):
    header, *rows = log()
    cycle.check(read([header, *np.random.default_rng(0).permutation(rows)]))
    cycle.check(read([header, *rows[40:], *rows[:40]]))
    cycle.check(read([header, *rows[:40], *rows[25:]]))


def test_a_logger_that_restarts_leaves_a_gap(read, log, cycle):
    recording = read(log(time=np.where(cycle.time_s < 960, cycle.time_s, cycle.time_s - 960)))
    cycle.check(recording)
    assert [(event.kind, event.time_s) for event in recording.events] == [("gap", 960)]


def test_the_end_of_summer_time(read, log, cycle):
    summer, winter = (cycle.dates("%F %T", datetime(2024, 10, 27, hour, 50)) for hour in (2, 1))
    recording = read(log(time=None, Timestamp=summer[:20] + winter[20:]))
    cycle.check(recording)
    assert not recording.events


def test_rows_that_share_a_coarse_stamp_are_spread_over_it(read):
    rows = [f"12:00:{n // 4:02},-1,{3.9 - n / 100:.2f}" for n in range(40)]
    assert read(["Time,Current (A),Voltage (V)", *rows]).time_s.tolist() == [
        n / 4 for n in range(40)
    ]


def test_a_pause_that_time_leaves_out_is_an_event(read, log, cycle):
    early, late = (cycle.dates("%F %T", datetime(2024, 3, 4, hour)) for hour in (8, 13))
    recording = read(log(Timestamp=early[:20] + late[20:]))
    cycle.check(recording)
    assert [(event.kind, event.time_s) for event in recording.events] == [("pause", 600)]


def test_the_counter_carries_the_charge_across_a_gap(read, lines):
    time = np.concatenate([np.arange(20), 4000 + np.arange(20)])
    current = np.tile(np.repeat([0, -3.6, 0], [5, 10, 5]), 2)
    charge = np.cumsum(np.append(0, current[:-1]) / 3600) - 0.3 * (time > 20)
    columns = {"Time (s)": time, "I (A)": current, "U (V)": 4 + charge + current / 50, "Ah": charge}
    recording = read(lines(columns))
    assert recording.charge_ah[-1] == pytest.approx(-0.32)
    assert [(event.kind, event.time_s) for event in recording.events] == [("gap", 4000)]


@pytest.mark.parametrize(
    ("hole_s", "after_a", "moved_as"), [(200, -2, -1398), (200, 0, -598), (30000, -2, -1196)]
)
def test_a_gap_with_no_counter(read, notes, lines, hole_s, after_a, moved_as):
    time = np.concatenate([np.arange(300), 200 + hole_s + np.arange(300) + 0])
    current = np.repeat([-2, after_a], 300)
    voltage = 3.9 - np.arange(600) / 2000 + current / 50
    recording = read(lines({"Time (s)": time, "Current (A)": current, "Voltage (V)": voltage}))
    assert recording.charge_ah[-1] * 3600 == pytest.approx(moved_as)
    assert [event.kind for event in recording.events] == ["gap"]
    assert "is not known" in notes(recording, "warnings")


@pytest.mark.parametrize("fault", ["stuck", "doubled", "discharge only", "per cycle"])
def test_an_unsound_counter_is_not_used(read, notes, log, cycle, fault):
    counter = {
        "stuck": np.zeros(60),
        "doubled": 2 * cycle.charge_ah,
        "discharge only": cycle.discharged_ah,
        "per cycle": np.repeat([2.5, 2.4], 30),
    }[fault]
    recording = read(log(**{"Capacity (Ah)": counter}))
    cycle.check(recording)
    assert "Did not use the counter" in notes(recording, "warnings")


def test_a_counter_that_is_set_in_mid_test(read, log, cycle):
    cycle.check(read(log(Ah=cycle.charge_ah + 2.9 * (cycle.time_s > 400))))


def test_stated_units_that_contradict_each_other_are_refused(read, log, cycle):
    table = log(current=cycle.current_a * 1000, **{"Capacity (Ah)": cycle.charge_ah})
    with pytest.raises(InputError, match=r"mislabelled.*--unit current=mA"):
        read(table)
    cycle.check(read(table, units={"current": "mA"}))


@pytest.mark.parametrize(("time", "current"), [(1, 1000), (1 / 3600, 1), (1000, 1)])
def test_the_counter_shows_an_unstated_unit(read, notes, lines, cycle, time, current):
    columns = {
        "time" if time != 1 else "time (s)": cycle.time_s * time,
        "current" if current != 1 else "current (A)": cycle.current_a * current,
        "voltage": cycle.voltage_v * 1000,
        "mAh": cycle.charge_ah * 1000,
    }
    recording = read(lines(columns))
    cycle.check(recording)
    assert not notes(recording, "warnings")


@pytest.mark.parametrize(("time", "current"), [(1, 1000), (1000, 1), (1 / 3600, 1), (1000, 1000)])
def test_unlikely_values_with_no_units_are_refused_with_the_flags(
    read, suggested, lines, cycle, time, current
):
    table = lines({"t": cycle.time_s * time, "I": cycle.current_a * current, "V": cycle.voltage_v})
    with pytest.raises(InputError, match="nothing states or shows the unit") as error:
        read(table)
    cycle.check(read(table, **suggested(error)))


def test_likely_values_with_no_units_are_taken_with_a_warning(read, notes, lines, cycle):
    recording = read(lines({"t": cycle.time_s, "I": cycle.current_a, "V": cycle.voltage_v}))
    cycle.check(recording)
    assert 'Took "t" as s and "I" as A' in notes(recording, "warnings")


@pytest.mark.parametrize("header", [[], ["nr,x 1,x 2,x 3,x 4"]])
def test_the_flags_that_a_refusal_suggests_read_the_file(read, suggested, lines, cycle, header):
    values = [range(60), cycle.temperature_c, cycle.voltage_v, cycle.time_s, cycle.current_a * 1000]
    table = header + lines(dict(zip("abcde", values, strict=True)))[1:]
    with pytest.raises(InputError, match="no column is known" if header else "no header") as error:
        read(table)
    cycle.check(read(table, **suggested(error)))


def test_two_voltages_are_refused(read, lines, cycle):
    columns = {"t (s)": cycle.time_s, "I (A)": cycle.current_a, "Cell 1 (V)": cycle.voltage_v + 0.1}
    table = lines(columns | {"Cell 2 (V)": cycle.voltage_v})
    with pytest.raises(InputError, match=re.escape('any of "Cell 1 (V)" and "Cell 2 (V)"')):
        read(table)
    cycle.check(read(table, columns={"voltage": "cell 2"}))


def test_rows_of_several_channels_are_refused(read, log, cycle):
    (header, *first), second = log(Channel=[1] * 60), log(Channel=[2] * 60, current=[0] * 60)[1:]
    table = [header, *(row for pair in zip(first, second, strict=True) for row in pair)]
    with pytest.raises(InputError, match=r"several cells.*--table 1"):
        read(table)
    cycle.check(read(table, tables="1"))


def test_dates_that_can_be_read_two_ways_are_refused(read, suggested):
    table = ["Time,I (A),U (V)", "01/02/2024 10:00,0,3.9", "10/03/2024 10:00,0,3.8"]
    with pytest.raises(InputError, match="--dates day-first") as error:
        read(table)
    assert read(table, **suggested(error)).time_s[-1] == 38 * 86400


@pytest.mark.parametrize("teller", ["pair", "net", "voltage"])
def test_a_magnitude_gets_its_sign(read, log, cycle, teller):
    counters = {
        "pair": {"Chg Ah": cycle.charged_ah, "Dis Ah": cycle.discharged_ah},
        "net": {"Ah": -cycle.charge_ah},
        "voltage": {},
    }
    cycle.check(read(log(current=np.abs(cycle.current_a), **counters[teller])))


def test_a_magnitude_whose_turn_cannot_be_placed_is_refused(read, lines):
    voltage = np.concatenate([np.linspace(4.1, 3, 50), np.linspace(3.2, 4.2, 50)])
    table = lines({"Time (min)": range(100), "Current (A)": [1] * 100, "Voltage (V)": voltage})
    with pytest.raises(InputError, match="seems to have none"):
        read(table)


def test_a_stated_sign_holds_but_is_checked(read, notes, log, cycle):
    recording = read(log(), sign="discharge-positive")
    assert recording.current_a.tolist() == (-cycle.current_a).tolist()
    assert "contradicts" in notes(recording, "warnings")


def test_the_current_is_derived_from_a_counter_that_stands_alone(read, notes, log, cycle):
    recording = read(log(current=None, **{"Q (mAh)": cycle.charge_ah * 1000}))
    cycle.check(recording)
    assert "derived" in notes(recording, "warnings")


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
@pytest.mark.parametrize("overlap", [0, 3])
def test_an_export_in_three_files(read, log, cycle, order, overlap):
    header, *rows = log(Timestamp=cycle.dates("%d/%m/%Y %T"), current=-cycle.current_a)
    parts = [rows[: 31 + overlap], rows[31 : 34 + overlap], rows[34:]]
    recording = read(*([header, *parts[index]] for index in order))
    cycle.check(recording)
    assert not recording.events


def test_files_of_two_cells_at_one_time_are_refused(read, log, cycle):
    stamps = cycle.dates("%F %T")
    with pytest.raises(InputError, match="overlap by"):
        read(log(Timestamp=stamps), log(Timestamp=stamps, current=cycle.current_a / 2))
    with pytest.raises(InputError, match="the same file"):
        read(log(), log())


@pytest.mark.parametrize(
    "pattern",
    [
        "%y-%m-%d %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%y %H:%M:%S,%f",
        "%a, %d %B %Y %H:%M:%S GMT",
        "%b %d, %Y %H:%M:%S",
        "%Y%m%d %H:%M:%S",
        "%Y%m%d%H%M%S",
        "%a %b %d %H:%M:%S %Y",
        "%Y-%m-%d_%H-%M-%S",
        "%Y-%m-%d %H:%M",
    ],
)
def test_forms_of_date(read, lines, cycle, pattern):
    columns = {"Time": cycle.dates(pattern), "I (A)": cycle.current_a, "U (V)": cycle.voltage_v}
    cycle.check(read(lines(columns, ";")))


def test_an_open_circuit_technique_has_no_column_of_current(read, lines, cycle):
    columns = {"mode": cycle.step, "time/s": cycle.time_s, "Ewe/V": cycle.voltage_v}
    rest = ["EC-Lab ASCII FILE", *lines(columns, "\t")[:6]]
    header, *rows = lines(columns | {"I/mA": cycle.current_a * 1000}, "\t")
    cycle.check(read(rest, [header, *rows[5:]]))


def test_a_long_file_is_read_in_blocks_as_a_whole(read, notes, lines):
    time = np.arange(150_000)
    step = time // 1000
    current = np.array([0, -3.6, 0, 3.6])[step % 4]
    charge = np.append(0, np.cumsum(current[:-1])) / 3600
    voltage = np.round(3.9 + 0.3 * charge + 0.03 * current, 4)
    counter = np.abs(charge - charge[step * 1000]).round(3)
    table = lines({"t/s": time, "I/A": -current, "U/V": voltage, "Step": step, "Ah": counter})
    table[140_001:140_001] = ["lost connection"]
    recording = read("\r\n".join([*table, ""]))
    assert recording.voltage_v.tolist() == voltage.tolist()
    np.testing.assert_allclose(recording.charge_ah, charge, atol=1e-9)
    assert "line 140002: not" in notes(recording, "repairs")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("t (s),I (mA),U (mV)", '{},"-1,500","3,700"'),
        ("t (s),I (mA),U (mV)", '{},"-1,500",3700'),
        ("t (s);I (mA);U (mV)", "{};-1.500;3.700"),
        ("t (s);I (A);U (V)", "{};-1,500;3,700"),
        ("t (s);I (A);U (mV)", "{};-1.500;3700"),
    ],
)
def test_the_voltage_tells_thousands_from_decimals(read, header, row):
    recording = read([header, *map(row.format, range(5))])
    assert (recording.current_a[0], recording.voltage_v[0]) == (-1.5, 3.7)


def test_a_lone_counter_of_discharge_carries_a_gap(read, lines):
    time = np.append(np.arange(100), 3500 + np.arange(101))
    columns = {"t/s": time, "I/A": [-1] * 201, "U/V": 4 - time / 4000}
    recording = read(lines(columns | {"Discharge Capacity (Ah)": time / 3600}))
    assert recording.charge_ah[-1] == pytest.approx(-1)


def test_a_current_that_no_cell_gives_is_queried(read, notes, log, cycle):
    assert "reaches 2400 A" in notes(read(log(current=cycle.current_a * 1000)), "warnings")


def test_a_date_with_an_unknown_current_is_refused_with_the_flag(read, log, cycle):
    table = log(time=None, current=None, Timestamp=cycle.dates("%F %T"), x=cycle.current_a)
    with pytest.raises(InputError, match="--column current=x"):
        read(table)
