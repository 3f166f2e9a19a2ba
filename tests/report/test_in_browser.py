"""Each page in Chromium. `visit` fails a test on any console error or outside request."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from hil.cell import load_cell
from hil.clock import RealClock
from hil.model.cellmodel import load_model
from hil.profile.load import load_profile
from hil.profile.planning.plan import plan
from hil.report.live.watch import watch
from hil.report.page import write_plan, write_report
from hil.session.recording import Event
from hil.session.store import save_session
from hil.sim.bench import SimBench

VOLTAGE = "plot.calcdata.find((points) => points[0].trace.name === 'measured')"


def drawn(visit, path):
    page = visit(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    return page


def until(page, condition):
    """As `wait_for_function`, which the live page's ban on evaluating text rules out."""
    for _ in range(900):
        if page.evaluate(condition):
            return
        page.wait_for_timeout(100)
    pytest.fail(f"never true: {condition}\n{page.inner_text('main')}")


def overflow_px(page):
    return page.evaluate("document.documentElement.scrollWidth - innerWidth")


@pytest.fixture(scope="module")
def marked_up(pulse_test, markup):
    cell = pulse_test.meta["cell"] | {"name": markup}
    return replace(
        pulse_test,
        name=markup,
        meta={"cell": cell, "instruments": {markup: markup}},
        steps=[replace(step, text=markup) for step in pulse_test.steps],
        events=[Event(6000.0, markup, markup)],
        estimates={"<b>e<b>$x$": pulse_test.estimates["ekf"]},
    )


@pytest.mark.parametrize("kind", ["test", "model", "validation", "plan"])
@pytest.mark.slow
def test_each_kind_of_report_draws_and_fits_a_phone(
    kind, visit, tmp_path, pulse_test, make_validation
):
    out = tmp_path / "page.html"
    if kind == "plan":
        cell = load_cell("demo")
        write_plan(plan(load_profile("hppc", cell), cell), out)
    else:
        sources = {"test": pulse_test, "model": "ciortea-lfp", "validation": make_validation()}
        write_report(sources[kind], out)
    page = drawn(visit, out)
    plots = page.locator(".plot").count()
    assert plots == page.locator(".plot:has(.scatterlayer path)").count() > 0
    page.set_viewport_size({"width": 375, "height": 700})
    until(page, "[...document.querySelectorAll('.plot')].every((plot) => plot.layout.width < 375)")
    assert overflow_px(page) <= 0
    if kind == "validation":
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator(".wide .main-svg").first.get_attribute("width") == "980"


@pytest.mark.slow
def test_markup_in_a_report_shows_as_text(visit, tmp_path, marked_up, markup, make_validation):
    model = load_model("spagnol-sonata").model_copy(update={"name": markup, "notes": markup})
    sources = [marked_up, model, make_validation(9, markup, "<i>v</i>%{x}")]
    page = drawn(visit, write_report(sources, tmp_path / "page.html", title=markup))
    assert page.inner_text("h1") == markup and page.title().startswith(markup)
    assert page.inner_text("#provenance").count(markup) >= 6
    assert page.locator("td", has_text=markup).count() >= len(marked_up.steps)
    assert {"<b>e<b>$x$", "<i>v</i>%{x}"} <= set(page.locator(".legendtext").all_text_contents())
    page.locator("#part-3 .plot").first.locator(".points path").last.hover(force=True)
    assert markup[:40] in page.locator("#part-3 .hoverlayer .legend").text_content()
    assert page.evaluate("window.ran") is None and page.locator("main img").count() == 0


@pytest.mark.slow
def test_zooming_the_live_page_brings_back_every_sample(visit, tmp_path, marked_up, markup):
    with watch(save_session(marked_up, tmp_path / "<b>a&amp;.h5"), port=0) as server:
        page = visit(server.url)
        page.wait_for_selector("#steps td")
        assert (page.inner_text("h1"), page.inner_text("#cell")) == ("<b>a&amp;", markup)
        assert markup in page.inner_text("#steps") and markup in page.inner_text("#events")
        assert page.evaluate("window.ran") is None and page.locator("main img").count() == 0
        assert page.evaluate(f"{VOLTAGE}.length") < len(marked_up) / 4

        box = page.locator(".nsewdrag[data-subplot=xy2]").bounding_box()
        y = box["y"] + box["height"] / 2
        page.mouse.move(box["x"] + 0.3 * box["width"], y)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.4 * box["width"], y, steps=3)
        page.mouse.up()
        until(page, "plot.layout.xaxis.title.text === 'Time (min)'")
        seconds = [round(60 * x) for x in page.evaluate(f"{VOLTAGE}.map((point) => point.x)")]
        assert seconds == list(range(seconds[0], seconds[-1] + 1))
        assert (seconds[0], seconds[-1]) == pytest.approx((4500, 6000), abs=50)

        page.get_by_text("Everything").click()
        until(page, "plot.layout.xaxis.title.text === 'Time (h)'")
        page.set_viewport_size({"width": 375, "height": 700})
        until(page, "plot.layout.width < 375")
        assert overflow_px(page) <= 0
        page.close()


def hil(*arguments):
    command = [sys.executable, "-m", "hil", *map(str, arguments)]
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


@pytest.mark.slow
def test_the_live_page_follows_a_run_and_shows_when_it_is_killed(visit, tmp_path):
    profile, bench, session = (tmp_path / name for name in ("p.yaml", "bench.yaml", "run.h5"))
    profile.write_text("name: long\nperiod_s: 0.5\nsteps:\n  - Discharge at 1 A for 20 min\n")
    with SimBench("demo", RealClock()) as sim:
        bench.write_text(json.dumps(sim.bench))
        with hil("run", profile, "--cell", "demo", "--bench", bench, "-o", session, "--yes") as run:
            try:
                assert any("step 1/1" in line for line in run.stderr)
                with hil("watch", session, "--port", 0) as server:
                    try:
                        page = visit(re.search(r"http://\S+", server.stdout.readline()).group())
                        follow(page, run)
                    finally:
                        server.terminate()
            finally:
                run.kill()


def follow(page, run):
    until(page, "!!plot.calcdata?.length && byId('status').textContent === 'Running'")
    assert "Step 1 of 1: Discharge at 1 A for 20 min" in page.inner_text("#verdict")
    assert "left, ends about" in page.inner_text("#progress")
    tiles, points = page.inner_text("#tiles"), page.evaluate(f"{VOLTAGE}.length")
    until(page, f"{VOLTAGE}.length > {points + 2}")
    assert page.inner_text("#tiles") != tiles
    run.kill()
    until(page, "byId('status').textContent.startsWith('Stopped')")
    assert page.locator("#verdict.bad").is_visible() and page.locator("#progress").is_hidden()
    page.close()
