import base64
import shutil
from dataclasses import replace

import numpy as np
import pytest

from hil.cell import load_cell
from hil.evaluate.verdict import Check, Run, SessionVerdict, Thresholds, Validation
from hil.session.recording import Event, Recording, StepRecord
from hil.session.store import save_session
from hil.session.writer import SessionWriter

MARKUP = (
    "</script><script>window.ran=1</script><img src=x onerror=window.ran=1>"
    "<b>$x$</b>&amp;[red]%{y}<!--"
)


@pytest.fixture(scope="session")
def markup():
    """Text that HTML, a script element, plotly, TeX or rich would each take for its own."""
    return MARKUP


@pytest.fixture(scope="session")
def cell():
    return load_cell(
        {
            "name": "Test cell",
            "chemistry": "nmc",
            "capacity_ah": 2.0,
            "voltage_min_v": 3.0,
            "voltage_max_v": 4.2,
            "charge_current_max_a": 2.0,
            "discharge_current_max_a": 5.0,
            "cutoff_current_a": 0.05,
            "temperature_min_c": -10,
            "temperature_max_c": 55,
            "charge_temperature_max_c": 45,
        }
    )


@pytest.fixture(scope="session")
def pulse_test(cell):
    """Pulses on a cell of exactly 40 mΩ, whose OCV is 3.3 V + 0.9 V × SOC."""
    block = [("Rest", 0, 1800), ("Pulse", -2, 10), ("Rest", 0, 40), ("Regen", 1.5, 10)]
    plan = [*block, ("Rest", 0, 60), ("Leg", -1, 1080)] * 5
    starts = np.cumsum([0, *(length for *_, length in plan)])
    step = np.repeat(np.arange(len(plan)), np.diff(starts))
    current_a = np.array([amps for _, amps, _ in plan], float)[step]
    bare = Recording.from_arrays(np.arange(len(step)), current_a, 0.0, temperature_c=25, step=step)
    soc = 0.95 + bare.charge_ah / 2
    voltage_v = 3.3 + 0.9 * soc + 0.04 * current_a
    estimate = {"soc": soc + 0.01, "soc_sigma": np.full(len(soc), 0.005), "voltage_v": voltage_v}
    return replace(
        bare,
        name="pulses",
        voltage_v=voltage_v,
        start_soc=0.95,
        status="complete",
        meta={"origin": "simulated", "cell": cell.to_dict(), "instruments": {"load": "ACME,L1"}},
        steps=[
            StepRecord(k, text, "", float(starts[k]), float(starts[k + 1]), "time")
            for k, (text, *_) in enumerate(plan)
        ],
        events=[Event(900.0, "note", "The load reconnected.")],
        estimates={"ekf": estimate},
    )


@pytest.fixture(scope="session")
def make_validation():
    """A validation whose SOC error settles to `error_pct`, against a threshold of 3."""

    def make(error_pct=1.0, name="fresh", estimator="joint"):
        time_s = np.linspace(0, 7200, 200)
        reference = 1 - time_s / 8000
        soc = reference + error_pct / 100 - 0.5 * np.exp(-time_s / 30)
        common = {"time_s": time_s.tolist(), "soc_reference": reference.tolist()}
        run = Run(
            *(error_pct, error_pct, 110.0, 1.0, 2.0, 1.0),
            estimator=estimator,
            start="full",
            trace=common | {"soc": soc.tolist(), "soc_sigma": [0.02] * 200},
        )
        volts = {"voltage_v": (3 + reference).tolist()}
        volts["voltage_open_loop_v"] = (3.012 + reference).tolist()
        session = SessionVerdict(
            name,
            f"{name}.h5",
            "measured",
            start_soc=1.0,
            capacity_ah=1.94,
            capacity_source="measured",
            capacity_ratio=0.97,
            voltage_rms_above_10_mv=12.0,
            runs=[run],
            checks=[Check(f"{estimator}, full: RMS SOC error", error_pct, 3.0, "points")],
            trace=common | volts,
        )
        return Validation("model", Thresholds(), [session], cell="Test cell")

    return make


@pytest.fixture
def running(tmp_path, cell):
    """A session that is being written. `add(n)` appends samples, a second apart."""

    class Running:
        path = tmp_path / "run.h5"
        rows = 0

        def __init__(self):
            meta = {"cell": cell.to_dict(), "plan": {"step_durations_s": [100.0, 200.0]}}
            save_session(Recording.from_arrays([], [], [], status="running", meta=meta), self.path)
            self.writer = SessionWriter(self.path)
            self.writer.step(StepRecord(0, "Discharge at 1 A", "", 0.0))

        def add(self, count, voltage_v=3.7):
            for k in range(self.rows, self.rows + count):
                self.writer.sample((k, -1.0, voltage_v, -k / 3600, 25.0, 0))
            self.rows += count

    session = Running()
    yield session
    session.writer.drain()


@pytest.fixture(scope="session")
def decode():
    """The numbers in an array of plotly's binary form."""
    return lambda array: np.frombuffer(base64.b64decode(array["bdata"]), array["dtype"])


@pytest.fixture(scope="package")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome", "chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("these tests need Chromium on the PATH")
    api = pytest.importorskip("playwright.sync_api", reason="these tests need playwright")
    with api.sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Open a page. The test fails on any console error, or any request beyond the page's own."""
    context = browser.new_context(viewport={"width": 1200, "height": 1100})
    context.set_default_timeout(90_000)
    problems = []

    def open_page(url):
        page = context.new_page()
        own = (url, "data:", "blob:")
        page.on("console", lambda m: m.type == "error" and problems.append(m.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda r: r.url.startswith(own) or problems.append(r.url))
        page.goto(url)
        return page

    yield open_page
    seen = list(problems)
    context.close()
    assert not seen
