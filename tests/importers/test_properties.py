"""Seeded properties of the table reader."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.exports.export import export
from hil.session.recording import Recording, count_charge

steps = st.lists(
    st.tuples(st.sampled_from([0, -0.5, -2, -5, 0.5, 2]), st.integers(3, 12)),
    min_size=2,
    max_size=6,
)
TIMES = {"s": 1, "ms": 1e3, "min": 1 / 60, "h": 1 / 3600}
PREAMBLE = ["", "# cell 7", "Capacity: 2,5 Ah; 3.7 V", "Voltage,4.2", 'Note,"unclosed', "1;2"]


@pytest.mark.slow
@settings(max_examples=80)
@given(
    steps=steps,
    period_s=st.sampled_from([0.1, 1, 10]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    preamble=st.lists(st.sampled_from(PREAMBLE), max_size=4),
    style=st.sampled_from(["{} ({})", "{}[{}]", "{} / {}", "{}_{}", "{}\n{}"]),
    time_unit=st.sampled_from(list(TIMES)),
    milli=st.booleans(),
    sign=st.sampled_from([1, -1]),
    counter=st.sampled_from(["none", "net", "step", "pair"]),
    order=st.permutations(range(6)),
)
def test_a_table_reads_the_same_however_it_is_written(
    read, write, lines, steps, period_s, marks, encoding, line_end, preamble, style, time_unit,
    milli, sign, counter, order,
):  # fmt: skip
    currents, lengths = zip((0, 2), (-1, 3), *steps, strict=True)
    current, step = np.repeat(currents, lengths), np.repeat(range(len(lengths)), lengths)
    time = np.arange(len(step)) * period_s
    moved = np.append(0, current[:-1]) * period_s / 3600
    charge = np.cumsum(moved)
    voltage = np.round(3.7 + 0.3 * charge + 0.03 * current, 5)
    m, k = ("m", 1000) if milli else ("", 1)
    columns = [
        ("Time", time_unit, time * TIMES[time_unit]),
        ("Current", f"{m}A", sign * current * k),
        ("Voltage", f"{m}V", voltage * k),
        ("Temperature", "°C", 25 + time / 100),
        ("Step", "", step),
        ("Remark", "", ["a b"] * len(step)),
    ]
    columns = [columns[index] for index in order] + {
        "none": [],
        "net": [("Capacity", f"{m}Ah", sign * charge * k)],
        "step": [("Capacity", f"{m}Ah", np.abs(charge - charge[np.searchsorted(step, step)]) * k)],
        "pair": [
            ("Charge capacity", f"{m}Ah", np.cumsum(np.maximum(moved, 0)) * k),
            ("Discharge capacity", f"{m}Ah", np.cumsum(np.maximum(-moved, 0)) * k),
        ],
    }[counter]
    headings = [style.format(name, unit) if unit else name for name, unit, _ in columns]
    header = [
        marks[0].join(row)
        for row in zip(*(f"{h}\n".split("\n")[:2] for h in headings), strict=True)
    ]
    body = lines({name: values for name, _, values in columns}, *marks)[1:]
    recording = read(write(line_end.join([*preamble, *header, *body, ""]), encoding=encoding))
    np.testing.assert_allclose(recording.time_s, time, atol=1e-6)
    np.testing.assert_allclose(recording.current_a, current, atol=1e-9)
    np.testing.assert_allclose(recording.voltage_v, voltage, atol=1e-9)
    np.testing.assert_allclose(recording.charge_ah, charge, atol=1e-8)
    np.testing.assert_allclose(recording.temperature_c, 25 + time / 100)
    assert recording.step.tolist() == step.tolist()


SCRAPS = [b"", b",", b";", b"\n", b'"', b"-", b".", b"e9", b"\0", b"\xff", b" ", b":", b"NaN", b"0"]


@pytest.mark.slow
@settings(max_examples=100)
@given(
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 30), st.sampled_from(SCRAPS)), max_size=6
    ),
    rows=st.sampled_from([1, 2, 8, 60]),
)
def test_damage_gives_a_sound_recording_or_a_refusal(read, lines, cycle, edits, rows):
    columns = {
        "Date": cycle.dates("%d/%m/%Y %T"),
        "Time": cycle.time_s,
        "Step": cycle.step,
        "Current": cycle.current_a,
        "Voltage": cycle.voltage_v,
        "Ah": cycle.step_ah,
    }
    data = "\n".join(lines(columns)[: rows + 1]).encode()
    for share, removed, scrap in edits:
        at = int(share * len(data))
        data = data[:at] + scrap + data[at + removed :]
    try:
        recording = read(data)
    except InputError as error:
        assert edits, error
        return
    assert recording.time_s[0] == recording.charge_ah[0] == 0
    assert (np.diff(recording.time_s) > 0).all()
    assert np.isfinite(recording.charge_ah).all()


@settings(max_examples=40)
@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from([0, 1e-3, 0.1, 1, 60, 4000]),
            st.sampled_from([0, 1e-4, -2.5, 1.25, np.nan]),
            st.sampled_from([25.3, np.nan]),
        ),
        min_size=2,
        max_size=40,
    ),
    suffix=st.sampled_from([".bdf.csv", ".bdf.gz", ".bdf.parquet"]),
)
def test_an_export_comes_back_bit_for_bit(read, tmp_path_factory, rows, suffix):
    dt, current, temperature = np.array(rows).T
    time = np.cumsum(dt) - dt[0]
    charge = count_charge(time, current)
    voltage = 3.7 + 0.03 * current + 0.01 * charge
    step = np.cumsum(np.diff(current, prepend=0) != 0)
    session = Recording.from_arrays(time, current, voltage, temperature_c=temperature, step=step)
    assume(np.isfinite(current).any())
    export(session, path := tmp_path_factory.mktemp("bdf") / f"cell{suffix}")
    np.testing.assert_equal(read(path).columns, session.columns)
