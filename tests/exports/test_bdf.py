import gzip
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.evaluate import reference
from hil.exports.export import export
from hil.exports.frames import BDF_LABELS, to_pandas, to_polars
from hil.importers.load import load_recording
from hil.session.recording import Recording
from hil.session.store import save_session
from hil.session.writer import SessionWriter

NAMES = ["a.bdf.csv", "a.bdf", "a.bdf.gz", "a.bdf.csv.gz", "a.BDF.PARQUET"]


def resumed_run(seed=0, rows=300, gap_s=5000.0):
    """Pulses with missing readings and a repeated time, broken off under load and resumed."""
    rng = np.random.default_rng(seed)
    steps_s = np.append(0, rng.uniform(0.01, 2, rows - 1))
    current_a = np.resize(np.repeat([0, -2.0, 0, 1.5], 25), rows) * rng.normal(1, 1e-3, rows)
    voltage_v = 3.7 + 0.03 * current_a + rng.normal(0, 1e-4, rows)
    temperature_c = rng.normal(25, 0.1, rows)
    for column in (current_a, voltage_v, temperature_c):
        column[rng.integers(0, rows, rows // 30)] = np.nan
    if rows > 140:
        steps_s[[20, 131]], current_a[130], voltage_v[130] = (0, gap_s), 0, np.nan
    return Recording.from_arrays(
        np.cumsum(steps_s),
        current_a,
        voltage_v,
        temperature_c=temperature_c,
        step=np.arange(rows) // 25,
        extra={"ambient_c": rng.normal(24, 0.1, rows), "true_soc": np.full(rows, 0.5)},
        meta={"origin": "measured", "created": "2026-01-02T03:04:05.000+00:00"},
        start_soc=0.5,
        status="complete",
    )


def assert_comes_back(recording, path):
    back = load_recording(path).columns
    for name in BDF_LABELS.keys() & recording.columns.keys():
        np.testing.assert_array_equal(back[name], recording.columns[name], name)


@pytest.mark.parametrize("name", NAMES)
def test_export_then_import_gives_the_same_samples(name, tmp_path, monkeypatch):
    monkeypatch.setattr(reference, "CHUNK_ROWS", 23)
    run, seen = resumed_run(), []
    session = save_session(run, tmp_path / "run.h5")
    result = export(session, tmp_path / name, progress=lambda *report: seen.append(report[1:]))
    assert_comes_back(run, tmp_path / name)
    assert (result.rows, seen[0], seen[-1]) == (300, (23, 300), (300, 300))
    assert "true_soc" in result.notes[-1]
    assert {path.name for path in tmp_path.iterdir()} == {"run.h5", name}


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    rows=st.sampled_from([1, 2, 5, 24, 60, 141, 400]),
    gap_s=st.sampled_from([1.0, 100.0, 1e6]),
    amperes=st.sampled_from([1e-4, 1.0, 300.0]),
    volts=st.sampled_from([0.3, 1.0, 14.0]),
    probe=st.booleans(),
)
@pytest.mark.slow
def test_any_run_comes_back(tmp_path_factory, seed, rows, gap_s, amperes, volts, probe):
    run = resumed_run(seed, rows, gap_s)
    run = replace(
        run,
        current_a=run.current_a * amperes,
        charge_ah=run.charge_ah * amperes,
        voltage_v=run.voltage_v * volts,
        temperature_c=run.temperature_c + (0 if probe else np.nan),
    )
    assert_comes_back(run, export(run, tmp_path_factory.getbasetemp() / "any.bdf.csv").files[0])


@pytest.mark.parametrize("name", ["a.bdf.csv", "a.bdf.parquet"])
def test_the_reference_package_accepts_it(name, tmp_path):
    bdf = pytest.importorskip("bdf", reason="batterydf is not installed")
    run = resumed_run()
    export(run, tmp_path / name)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        report = bdf.validate(tmp_path / name)
    assert report["ok"] and not report["legacy_labels"] and report["n_rows"] == 300
    assert set(report["extras"]) <= {"Surface Temperature / degC"}  # newer than release 0.1
    np.testing.assert_allclose(bdf.read(tmp_path / name)["Current / A"], run.current_a)


def test_the_text_is_as_the_format_asks(tmp_path):
    run = Recording.from_arrays([0, 1800], [-2, 0], [3.5, np.nan], meta=resumed_run().meta)
    export(run, tmp_path / "a.bdf.gz")
    assert gzip.decompress((tmp_path / "a.bdf.gz").read_bytes()).decode().splitlines() == [
        "Test Time / s,Current / A,Voltage / V,Net Capacity / Ah,Step Count / 1,"
        "Surface Temperature / degC,Unix Time / s",
        "0.0,-2.0,3.5,0.0,0,,1767323045.0",
        "1800.0,0.0,,-1.0,0,,1767324845.0",
    ]


def test_simulated_time_is_given_no_date():
    run = resumed_run()
    simulated = replace(run, meta=run.meta | {"origin": "simulated"})
    assert "Unix Time / s" not in to_polars(simulated, bdf=True).columns


def test_a_running_and_a_killed_session_give_their_journals_too(tmp_path):
    run, (live, killed) = replace(resumed_run(), status="running"), (tmp_path / "a", tmp_path / "b")
    live.mkdir()
    writer = SessionWriter(save_session(run.slice(0, 100), live / "run.h5"))
    try:
        for row in np.column_stack(list(run.slice(100).columns.values())):
            writer.sample(row.tolist())
        writer.drain()
        shutil.copytree(live, killed, ignore=shutil.ignore_patterns("lock"))  # as a kill leaves it
        for folder, word in ((live, "still running"), (killed, "interrupted")):
            result = export(folder / "run.h5", folder / "run.bdf.csv")
            assert_comes_back(run, result.files[0])
            assert word in result.notes[0]
        with pytest.raises(InputError, match="part of a session"):
            export(live / "run.h5", live / "run.h5.journal" / "samples", format="bdf")
    finally:
        writer.close("stopped")


def test_another_testers_file_is_converted(tmp_path):
    rows = "".join(f"{k},{-500 * (k > 4)},{3700 - 20 * (k > 4) - k}\n" for k in range(10))
    (tmp_path / "log.csv").write_text("Time (min),Current (mA),Voltage (mV)\n" + rows)
    export(tmp_path / "log.csv", tmp_path / "log.bdf.csv")
    last = (tmp_path / "log.bdf.csv").read_text().splitlines()[-1]
    assert [float(field) for field in last.split(",")[:4]] == pytest.approx(
        [540, -0.5, 3.671, -1 / 30]
    )


def test_frames_hold_every_column_and_the_live_estimates(tmp_path):
    run = replace(resumed_run(), estimates={"ekf": {"soc": np.linspace(1, 0, 300)}})
    session = save_session(run, tmp_path / "run.h5")
    frame = to_polars(session)
    assert frame.columns == [*run.columns, "ekf.soc"]
    assert frame["voltage_v"].null_count() == np.isnan(run.voltage_v).sum() > 0
    pytest.importorskip("pandas")
    np.testing.assert_array_equal(to_pandas(session).to_numpy(), frame.to_numpy())
