"""Workbooks, MATLAB files, Parquet and packed text, and the limits on them."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from datetime import datetime, timedelta
from types import SimpleNamespace

import h5py
import numpy as np
import openpyxl
import polars as pl
import pytest
from scipy.io import savemat

from hil.errors import InputError
from hil.files import library
from hil.importers.formats import detect
from hil.importers.load import load_recording


@pytest.fixture
def columns(cycle):
    return {"Time_s": cycle.time_s, "Current_A": cycle.current_a, "Voltage_V": cycle.voltage_v}


@pytest.fixture
def workbook(write):
    def save(sheets, suffix=".xlsx"):
        book, data = openpyxl.Workbook(), io.BytesIO()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(data)
        return write(data.getvalue(), suffix)

    return save


@pytest.fixture
def matlab(write):
    def save(variables):
        savemat(data := io.BytesIO(), variables, do_compression=True)
        return write(data.getvalue(), ".mat")

    return save


def rows_of(columns, rows=slice(None)):
    return [list(columns), *list(zip(*columns.values(), strict=True))[rows]]


def zipped(data, *others):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("log.csv", *others):
            archive.writestr(name, data)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_text(read, write, lines, columns, cycle, pack):
    packed = pack("\n".join(lines(columns)).encode())
    cycle.check(read(write(packed, ".bdf")))
    with pytest.raises(InputError, match="cannot be read"):
        read(packed[:-30])


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".csv"])
def test_a_workbook_whatever_its_name(read, workbook, columns, cycle, suffix):
    sheets = {
        "Info": [["Cell", "A1"], ["Voltage", 3.7]],
        "Channel_1": [[], ["Report"], *([None, *row] for row in rows_of(columns, slice(40)))],
        "Channel_1_2": [*rows_of(columns, slice(40, None)), ["End of test"]],
        "Statistics_1": rows_of(columns, slice(29, None, 30)),
    }
    cycle.check(read(workbook(sheets, suffix)))


def test_text_that_is_named_as_a_workbook(read, write, lines, columns, cycle):
    cycle.check(read(write(lines(columns, "\t"), ".xls")))


@pytest.mark.parametrize(
    "form",
    [
        lambda s: timedelta(seconds=s + 85000),
        lambda s: datetime(2024, 3, 4, 23, 45) + timedelta(seconds=s),
        lambda s: (datetime(2024, 3, 4, 23, 45) + timedelta(seconds=s)).time(),
        lambda s: f"{s:.1f}".replace(".", ","),
    ],
)
def test_times_in_a_workbook(read, workbook, columns, cycle, form):
    columns["Time_s"] = list(map(form, cycle.time_s))
    cycle.check(read(workbook({"log": rows_of(columns)})))


def test_sheets_of_two_cells_need_the_flag(read, workbook, columns, cycle):
    other = columns | {"Current_A": cycle.current_a / 2}
    path = workbook({"cell A": rows_of(other), "cell B": rows_of(columns)})
    with pytest.raises(InputError, match=r"cell A and cell B.*--sheet(.|\n)*--table .cell A"):
        read(path)
    with pytest.raises(InputError, match="none named 'cell C'"):
        read(path, tables="cell C")
    cycle.check(read(path, tables="Cell B"))


def test_a_sheet_that_goes_on_without_a_header_is_not_lost_in_silence(
    read, notes, workbook, columns
):
    sheets = {"one": rows_of(columns, slice(40)), "two": rows_of(columns, slice(40, None))[1:]}
    assert "two" in notes(read(workbook(sheets)), "warnings")


def test_matlab_variables_structs_and_records(read, matlab, columns, cycle):
    records = np.rec.fromarrays(list(columns.values()), [(name, object) for name in columns])
    for variables in (columns, {"a": {"b": columns, "note": "x"}}, {"log": records}):
        cycle.check(read(matlab(variables)))


def test_a_matlab_matrix_needs_its_columns_named(read, matlab, columns, cycle):
    path = matlab({"log": np.column_stack(list(columns.values()))})
    with pytest.raises(InputError, match="--column time=1 --column current=2 --column voltage=3"):
        read(path)
    cycle.check(read(path, columns={"time": 1, "current": 2, "voltage": 3}))


def test_matlab_structs_of_two_cells_need_the_flag(read, matlab, columns, cycle):
    path = matlab({"Cell1": {"log": columns | {"Current_A": [0] * 60}}, "Cell2": {"log": columns}})
    with pytest.raises(InputError, match=r"--table Cell1\.log"):
        read(path)
    cycle.check(read(path, tables="Cell2"))


def test_an_array_of_dated_cycles_as_nasa_writes_it(read, matlab, cycle):
    def entry(kind, hour, rows):
        data = {
            "Voltage_measured": cycle.voltage_v[rows],
            "Current_measured": cycle.current_a[rows],
            "Temperature_measured": cycle.temperature_c[rows],
            "Current_load": -cycle.current_a[rows],
            "Time": cycle.time_s[rows] - cycle.time_s[rows][0],
            "Capacity": 1.85,
        }
        return kind, np.array([2008, 4, 2, hour, 0, 0.0]), data

    impedance = (
        "impedance",
        np.array([2008, 4, 2, 14, 0, 0.0]),
        {"Re": 0.05, "Z": np.ones(9) * 1j},
    )
    entries = [entry("discharge", 13, slice(32)), impedance, entry("charge", 15, slice(32, None))]
    cycles = np.array(entries, [("type", object), ("time", object), ("data", object)])
    recording = read(matlab({"B0005": {"cycle": cycles}}))
    assert recording.current_a.tolist() == cycle.current_a.tolist()
    assert recording.charge_ah == pytest.approx(cycle.charge_ah)
    assert [(event.kind, event.time_s) for event in recording.events] == [("gap", 7200)]


def test_matlab_7_3(read, tmp_path, columns, cycle):
    path = tmp_path / "log.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        parts = file.create_group("part")
        for name, values in columns.items():
            halves = [
                file.create_dataset(f"#refs#/{name}{n}", data=[half])
                for n, half in enumerate(np.split(values, 2))
            ]
            parts[name] = np.array([[half.ref] for half in halves], h5py.ref_dtype)
        file["operator"] = np.array([[65], [66]], np.uint16)
        file["operator"].attrs["MATLAB_class"] = np.bytes_("char")
        file["elsewhere"] = h5py.ExternalLink("missing.h5", "/")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    cycle.check(read(path))


def test_parquet_with_typed_columns(read, tmp_path, cycle):
    frame = pl.DataFrame(
        {
            "timestamp": pl.Series(cycle.dates("%F %T")).str.to_datetime(time_zone="UTC"),
            "current_mA": np.abs(cycle.current_a * 1000).round().astype(np.int16),
            "voltage": cycle.voltage_v,
            "state": pl.Series(cycle.states("rest", "charge", "discharge"), dtype=pl.Categorical),
            "step": [[1]] * 60,
        }
    )
    frame.write_parquet(path := tmp_path / "log[1].parquet")
    cycle.check(read(path))


def test_a_neware_file_goes_to_the_extra(read, write, monkeypatch, cycle):
    path = write(b"NEWARE" + bytes(200), ".nda")
    monkeypatch.setitem(sys.modules, "fastnda", None)
    with pytest.raises(InputError, match="pip install fastnda"):
        read(path)
    frame = pl.DataFrame(
        {
            "voltage_V": cycle.voltage_v,
            "current_mA": cycle.current_a * 1000,
            "total_time_s": cycle.time_s,
            "step_count": cycle.step,
            "capacity_mAh": cycle.step_ah * np.sign(cycle.current_a) * 1000,
        }
    )
    monkeypatch.setitem(sys.modules, "fastnda", SimpleNamespace(read=lambda _: frame))
    cycle.check(read(path))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"Time (s),Current (A),Voltage (V)\n", "no rows of time, current and voltage"),
        (b"BIO-LOGIC MODULAR FILE\x1a", r"export it as text \(.mpt\)"),
        (bytes(range(256)) * 9, "no rows of time, current and voltage"),
        (b"x" * 2_000_000, "longer than the limit"),
        (zipped(b"a", "other.csv"), "an archive of 2 files"),
        (b"PAR1 and nothing more", "cannot be read"),
        (b"\xd0\xcf\x11\xe0 and nothing more", "cannot be read"),
        (
            b"MATLAB 5.0".ljust(124) + b"\0\x01IM" + b"\x0f\0\0\0\x09\0\0\0no zlib!!",
            "cannot be read",
        ),
    ],
    ids=range(9),
)
def test_what_is_no_recording_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_model_in_place_of_a_recording():
    with pytest.raises(InputError, match=r"goes after its own flag"):
        load_recording(library.builtin("model", "spagnol-sonata"))


def test_a_file_past_the_size_limit(read, write, monkeypatch):
    monkeypatch.setattr(detect, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="the limit is"):
        read(b"0,0,0\n" * 200)


def test_files_that_unpack_too_far(read, matlab, monkeypatch):
    monkeypatch.setattr(detect, "_ALWAYS_UNPACKED", 100_000)
    text = b"t,I,V\n" + b"0,0,3.7\n" * 200_000
    for packed in (gzip.compress(text), zipped(text), matlab({"t": np.zeros(200_000)})):
        with pytest.raises(InputError, match="200 times its own size"):
            read(packed)


def test_a_sheet_whose_cells_lie_too_far_apart(read, write):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(data := io.BytesIO())
    with pytest.raises(InputError, match="spans 1,000,000 rows and 16384 columns"):
        read(data.getvalue())


def test_neware_sheets_nested_and_with_the_temperature_apart(read, workbook, cycle):
    dates = cycle.dates("%F %T")
    records = [
        [None, "Step Index", "Step Type", "Step Time", "Capacity(Ah)"],
        [None, None, "DataPoint", "Total Time", "Current(A)", "Voltage(V)", "Date"],
        [1, 0.24, 0.5],
    ]
    for n, state in enumerate(cycle.states("Rest", "CC Chg", "CC DChg")):
        records += [[None, cycle.step[n], state, "00:12:30", 0.5]] * int(not cycle.step_time_s[n])
        readings = [abs(cycle.current_a[n]), cycle.voltage_v[n]]
        records.append([None, None, n, cycle.clock()[n], *readings, dates[n]])
    sensor = {"DataPoint": range(60), "Date": dates, "T1": cycle.temperature_c}
    recording = read(workbook({"record": records, "auxTemp": rows_of(sensor)}))
    cycle.check(recording)
    assert recording.temperature_c == pytest.approx(cycle.temperature_c)


def test_a_damaged_matlab_file_with_no_checksum(read, columns):
    savemat(data := io.BytesIO(), columns)
    doubles = (9).to_bytes(4, "little") + (480).to_bytes(4, "little")
    with pytest.raises(InputError, match="malformed"):
        read(data.getvalue().replace(doubles, b"\xee" + doubles[1:], 1))


def test_a_scratch_sheet_does_not_block_the_records(read, notes, workbook, columns, cycle):
    pasted = [[*row, None, *row] for row in rows_of(columns)]
    cycle.check(recording := read(workbook({"Chart": pasted, "Records": rows_of(columns)})))
    assert "Left out Chart" in notes(recording, "understood")


def test_a_sheet_without_a_voltage_says_so(read, workbook, columns):
    del columns["Voltage_V"]
    with pytest.raises(InputError, match="no column is known as voltage"):
        read(workbook({"log": rows_of(columns)}))


def test_one_refusal_names_the_sheet_and_its_columns(read, suggested, workbook, columns, cycle):
    rows = [["x", "y", "z"], *rows_of(columns)[1:]]
    path = workbook({"Cells": [["No", "Mass"], [1, 45.2], [2, 45.1]], "Run": rows})
    with pytest.raises(InputError) as error:
        read(path)
    cycle.check(read(path, **suggested(error)))


def test_matlab_names_in_camel_case(read, matlab, columns, cycle):
    names = ("timeVec", "currVec", "volVec")
    cycle.check(read(matlab(dict(zip(names, columns.values(), strict=True)))))
