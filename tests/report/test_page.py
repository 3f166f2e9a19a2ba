import hashlib
import html
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from hil.cli.main import app
from hil.errors import InputError
from hil.evaluate.verdict import SessionVerdict
from hil.identify.fit import identify_model
from hil.model.cellmodel import CellModel, load_model
from hil.report.page import figures, write_report
from hil.report.plots import traces
from hil.report.sections import findings
from hil.session.recording import Event, Recording
from hil.session.store import save_session


@pytest.fixture
def text_of(tmp_path):
    """What a reader sees of the report on some sources."""

    def text(sources, **options):
        page = write_report(sources, tmp_path / "page.html", **options).read_text("utf-8")
        body = page[page.index("<main>") : page.index("</main>")]
        body = re.sub(r"<script.*?</script>|<[^>]*>", " ", body)
        return " ".join(html.unescape(body).split())

    return text


@pytest.fixture(scope="module")
def model(cell):
    """The cell of `pulse_test`, with 5 mΩ too much."""
    return CellModel.from_dict(
        {
            "name": "linear",
            "capacity_ah": 2.0,
            "cell": cell.to_dict(),
            "open_circuit": {"soc": [0, 1], "voltage_v": [3.3, 4.2], "hysteresis_v": 0},
            "circuit": {"r0": {"resistance_ohm": 0.045, "sigma_ohm": 0.001}},
        }
    )


def line(figure, name, axis_title=None):
    return next(
        trace
        for trace in figure.data
        if trace.name == name
        and not trace.fill
        and axis_title in (None, figure.layout[trace.yaxis.replace("y", "yaxis")].title.text)
    )


def test_the_verdict_and_its_figures_come_first(text_of, pulse_test, model, make_validation):
    text = text_of([pulse_test, model, make_validation(4.5)])
    order = [
        *("Measured data Simulated data", "Fail", "RMS SOC error is 4.50 points", "at most 3"),
        *("SOC error, RMS 4.50", "Estimators side by side", "Convergence", "Open-circuit voltage"),
        *("Traces", "Pulse power", "Steps", "The load reconnected.", "Where it came from", "ACME"),
    ]
    places = [text.index(words) for words in order]
    assert places == sorted(places)
    assert "Fail" not in text_of(make_validation(1.0))
    assert "Not validated" in text_of(model)


def test_a_recording_that_could_not_be_scored_fails_the_page(text_of, make_validation):
    good = make_validation()
    broken = SessionVerdict("torn", "torn.h5", error="It is not whole.")
    text = text_of(replace(good, sessions=[*good.sessions, broken]))
    assert text.index("Fail") < text.index("torn could not be scored: It is not whole.")


def test_an_unsafe_run_is_not_hidden_behind_a_pass(text_of, pulse_test, make_validation):
    text = text_of([make_validation(), replace(pulse_test.slice(0, 50), status="unsafe")])
    assert text.index("NOT confirmed off") < text.index("SOC error, RMS")


def test_several_tests_are_tallied_and_their_incidents_pointed_out(text_of, pulse_test):
    lost = [Event(time_s, "link", "The load did not answer.") for time_s in (61.0, 70.0, 80.0)]
    text = text_of([pulse_test, replace(pulse_test.slice(0, 100), name="short", events=lost)])
    assert "2 tests 2 complete. Pulse resistance: pulses 41.1 mΩ" in text
    assert "At 0:01:01: The load did not answer. 2 more events of this kind followed." in text


def test_an_imported_file_is_named_as_the_source(text_of, tmp_path):
    rows = (f"{k},{-(k >= 50)},{3.8 - 0.05 * (k >= 50)}" for k in range(100))
    path = tmp_path / "other.csv"
    path.write_text("\n".join(["Test Time / s,Current / A,Voltage / V", *rows]))
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    assert f"Imported from other.csv (SHA-256 {digest[:12]}" in text_of(path)


def test_a_fitted_test_shows_the_error_that_the_model_file_states(text_of, pulse_test, cell):
    wobble_v = 0.003 * np.sin(pulse_test.time_s / 40)
    test = replace(pulse_test, voltage_v=pulse_test.voltage_v + wobble_v, estimates={})
    fitted = identify_model([test], cell)
    stated_mv = 1000 * fitted.fit.recordings[0].rms_above_10_v
    shown = re.search(r"Model error (\S+) mV RMS, SOC > 10 %; fitted", text_of([fitted, test]))
    assert float(shown.group(1)) == pytest.approx(stated_mv, abs=0.06)


def test_pulse_resistance_and_power_match_the_closed_form(pulse_test):
    found = figures(pulse_test)
    resistance, power = found["pulse-resistance"].data[0], found["pulse-power"].data[0]
    # 40 mΩ, and the OCV's fall over nine seconds.
    np.testing.assert_allclose(resistance.y, 41.1, atol=0.3)
    ocv_v = 3.3 + 0.9 * resistance.x / 100
    np.testing.assert_allclose(power.y, 3.0 * (ocv_v - 3.0) / 0.0411, rtol=0.02)
    assert len(resistance.x) == 5


def test_the_plots_show_the_data_in_their_units(pulse_test, model):
    found = figures([pulse_test, model])
    figure = found["pulses/traces"]
    assert line(figure, "measured", "Voltage (V)").y.min() == pytest.approx(
        pulse_test.voltage_v.min()
    )
    assert line(figure, "measured").x[-1] == pytest.approx(pulse_test.time_s[-1] / 3600)
    error_mv = line(figure, "model", "Model error (mV)").y
    assert (error_mv.min(), error_mv.max()) == pytest.approx((-10, 7.5), abs=0.01)
    assert line(figure, "reference SOC").y[0] == pytest.approx(95)
    np.testing.assert_allclose(line(figure, "ekf", "SOC error (points)").y, 1, atol=1e-4)
    band = next(trace for trace in figure.data if trace.fill)
    assert band.y.max() == pytest.approx(97.5)
    assert set(found["linear/r0"].data[0].y.round(3)) == {43, 47}


@pytest.mark.parametrize("name", ["ciortea-lfp", "spagnol-sonata", "yuan-sinopoly"])
def test_every_axis_has_a_unit(name, pulse_test, make_validation):
    others = [pulse_test, make_validation()] if name == "ciortea-lfp" else []
    for figure in figures([name, *others]).values():
        layout = figure.layout.to_plotly_json()
        axes = [axis for key, axis in layout.items() if "axis" in key and axis.get("visible", True)]
        assert axes and all(re.search(r"\(.+\)$", axis["title"]["text"]) for axis in axes)


def test_a_gap_is_not_drawn_across():
    time_s = [0, 1, 2, 100, 101]
    gapped = Recording.from_arrays(
        time_s, 0, 3.7, events=[Event(100.0, "gap", "Rows are missing.")]
    )
    voltage = line(figures(gapped)["traces"], "measured")
    assert np.isnan(voltage.y).tolist() == [False, False, False, True, False, False]


def test_a_long_session_is_streamed_to_the_same_findings(pulse_test, tmp_path, monkeypatch):
    whole = figures(pulse_test)
    monkeypatch.setattr(traces, "CHUNK_ROWS", 1805)
    monkeypatch.setattr(findings, "MOST_ROWS", 10_000)
    streamed = figures(save_session(pulse_test, tmp_path / "long.h5"))
    for key in ("pulse-resistance", "pulse-power"):
        np.testing.assert_allclose(streamed[key].data[0].y, whole[key].data[0].y, rtol=0.01)


def test_totals_and_steps_are_those_of_the_samples(text_of, pulse_test, monkeypatch):
    monkeypatch.setattr(traces, "CHUNK_ROWS", 1805)
    text = text_of(pulse_test)
    assert "Discharged 1.53 Ah 0.0208 Ah charged" in text
    assert "2 Pulse 0:30:00 10 s time 4.0728 −0.0056" in text


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_a_test_that_hardly_began_has_a_page(text_of, pulse_test, rows):
    assert f"{rows} sample" in text_of(replace(pulse_test.slice(0, rows), status="interrupted"))


def test_a_foreign_record_and_missing_readings_do_no_harm(text_of, cell):
    meta = {"cell": "text", "profile": {"steps": 3}, "instruments": [1], "origin": {"a": 1}}
    odd = Recording.from_arrays([0, 1, 1, 2], [np.nan, 1, np.inf, 0], np.nan, meta=meta)
    assert "--cell" in text_of(odd)
    assert "--cell" not in text_of(odd, cell=cell)


def test_a_model_is_not_set_beside_a_test_of_another_battery(text_of, model):
    text = text_of([model, Recording.from_arrays(np.arange(100), -1, 12.4)])
    assert "it lies near 12.4 V, and Test cell runs from 3 to 4.2 V" in text
    assert "Model error" not in text and "Cell, assumed" in text


def test_files_are_told_apart_by_content(text_of, pulse_test, model, make_validation, tmp_path):
    paths = [tmp_path / name for name in ("a.dat", "b.dat", "c.dat")]
    save_session(pulse_test.slice(0, 100), paths[0])
    model.save(paths[1])
    make_validation().save(paths[2])
    assert "1 validation, 1 model, 1 test" in text_of([*paths, paths[0]])


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([], "given 0"),
        (["spagnol-sonta"], "spagnol-sonata"),
        (["."], "is a folder"),
        ([3.7], "A float cannot"),
        ([f"{k}.h5" for k in range(201)], "1 to 200"),
    ],
)
def test_bad_sources_are_named(sources, message, tmp_path):
    with pytest.raises(InputError, match=message):
        write_report(sources, tmp_path / "page.html")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["model.yaml", "model.html"])
def test_only_a_page_is_ever_replaced(name, tmp_path):
    load_model("spagnol-sonata").save(path := tmp_path / name)
    before = path.read_bytes()
    with pytest.raises(InputError, match=name):
        write_report(path, path)
    assert path.read_bytes() == before


def test_the_command_writes_and_rewrites_a_page(tmp_path):
    out = tmp_path / "new folder" / "page.html"
    for title in ("First", "Second"):
        arguments = ["report", "spagnol-sonata", "-o", str(out), "--title", title, "--json"]
        result = CliRunner().invoke(app, arguments)
        assert json.loads(result.stdout) == {"report": str(out), "bytes": out.stat().st_size}
        assert f"<h1>{title}</h1>" in out.read_text("utf-8")
