"""Both promises to every earlier release: its programs still run, and its files still open.

Each folder here holds what one release stored, `readings.json` with what that release read from
those files, and `surface.txt` with its public names, arguments, commands, flags and built-ins.
To add a release, store such files with it and run this module as a script, with the folder.
"""

import dataclasses
import inspect
import json
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import typer.main

import hil
from hil.bench.benchfile import load_bench
from hil.cli.main import app

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))
pytestmark = pytest.mark.filterwarnings("ignore::hil.HilWarning")


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    """A copy of one release's files, as the working folder."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "files"))
    return request.param


def callable_surface(name, call):
    """Each argument, the place of one that may be given by position, and which may be left out."""
    for place, argument in enumerate(inspect.signature(call).parameters.values()):
        marks = {
            "": True,
            f" at {place}": argument.kind is argument.POSITIONAL_OR_KEYWORD,
            " optional": argument.default is not argument.empty,
        }
        yield from (f"{name}({argument.name}{mark})" for mark, holds in marks.items() if holds)


def class_surface(name, kind):
    members = (
        {each.name for each in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    for base in kind.__mro__:
        if base.__module__.startswith("hil"):
            members |= {*vars(base), *inspect.get_annotations(base)}
    for member in members:
        if not member.startswith(("_", "model_")):
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(kind, member, None)):
                yield from callable_surface(f"{name}.{member}", method)


def surface():
    for name in hil.__all__:
        yield f"hil.{name}"
        if inspect.isclass(thing := getattr(hil, name)):
            yield from class_surface(f"hil.{name}", thing)
        elif inspect.isfunction(thing):
            yield from callable_surface(f"hil.{name}", thing)
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for each in command.params for flag in each.opts if flag.startswith("--")]
        yield from (f"hil {name}", *(f"hil {name} {flag}" for flag in ("--help", *flags)))
    for kind, items in hil.catalog().items():
        for item in items:
            yield f"{kind} {item['name']}"
            yield from (f"{kind} {item['name']} --set {key}" for key in item.get("settings") or ())


def session_readings(name):
    got = hil.load_recording(f"{name}.h5")
    columns = [got.time_s, got.current_a, got.voltage_v, got.charge_ah, got.temperature_c]
    columns += [got.estimates[key]["soc"] for key in sorted(got.estimates)]
    return [len(got), len(got.steps), len(got.events), *(float(np.nansum(c)) for c in columns)]


def other_readings(name):
    if name == "model":
        return [hil.replay("complete.h5", "model.yaml", estimators=["coulomb"]).voltage_rms_mv]
    if name == "validation":
        return [run.soc_rms_pct for run in hil.load_validation("validation.json").sessions[0].runs]
    plan = hil.plan("profile.yaml", "cell.yaml", start_soc=0.9)
    return [plan.duration_s, plan.charge_out_ah]


READERS = dict.fromkeys(("complete", "imported", "killed"), session_readings)
READERS |= dict.fromkeys(("model", "validation", "plan"), other_readings)


def test_nothing_public_is_gone(release):
    then = set((release / "surface.txt").read_text("utf-8").splitlines())
    now = set(surface())
    assert len(then) > 1000
    assert not then - now
    # Nor has an old call gained an argument that must be given.
    calls = {line.partition("(")[0] for line in then if "(" in line}
    for line in now - then:
        if (new := re.fullmatch(r"(\S+)\((\w+)\)", line)) and new[1] in calls:
            assert f"{new[1]}({new[2]} optional)" in now or "options" in new[2], line


@pytest.mark.parametrize("name", READERS)
def test_each_file_reads_as_it_did(release, name):
    then = json.loads((release / "readings.json").read_text("utf-8"))[name]
    assert READERS[name](name) == pytest.approx(then, rel=1e-6)


@pytest.mark.slow
def test_the_bench_and_driver_files_still_work(release):
    assert set(load_bench("bench.yaml").stages) == {"supply", "load"}
    with hil.SimBench("demo", preset="basic") as sim:
        bench = sim.bench | {"load": sim.bench["load"] | {"driver": "my-load.yaml"}}
        assert hil.check(bench, "demo").ok


@pytest.mark.slow
def test_the_results_still_make_a_report(release):
    sources = ["validation.json", "model.yaml", "complete.h5", "imported.h5", "killed.h5"]
    page = hil.write_report(sources, "report.html").read_text("utf-8")
    assert all(name in page for name in ("complete", "imported", "killed"))


@pytest.mark.slow
def test_the_killed_run_resumes_and_keeps_its_samples(release):
    before = hil.load_recording("killed.h5")
    assert hil.resume("killed.h5", yes=True).status == "complete"
    after = hil.load_recording("killed.h5")
    assert len(after) > len(before)
    np.testing.assert_array_equal(after.voltage_v[: len(before)], before.voltage_v)


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    Path("surface.txt").write_text("\n".join(sorted(set(surface()))) + "\n", "utf-8")
    readings = {name: read(name) for name, read in READERS.items()}
    Path("readings.json").write_text(json.dumps(readings, indent=1), "utf-8")
