import json
import re

import pytest

from hil.errors import InputError
from hil.exports.export import export
from hil.session.recording import Recording
from hil.session.store import save_session


@pytest.fixture
def folder(tmp_path, model_of, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_session(Recording.from_arrays([0, 1, 2], [0, -1, -1], [3.7, 3.6, 3.6]), "run.h5")
    save_session(Recording.from_arrays([], [], []), "empty.h5")
    model_of().save("model.yaml")
    (tmp_path / "model.txt").write_text((tmp_path / "model.yaml").read_text(), "utf-16")
    (tmp_path / "log.csv").write_text("time_s,current_a,voltage_v\n0,0,3.7\n1,-1,3.6\n")
    (tmp_path / "session.csv").write_bytes((tmp_path / "run.h5").read_bytes())
    return tmp_path


@pytest.mark.parametrize(
    ("source", "out", "asked", "chosen"),
    [
        ("run.h5", "new/folder/a.csv", None, "bdf"),
        ("run.h5", "a.csv", "csv", "bdf"),
        ("run.h5", "a.txt", "BDF", "bdf"),
        ("model.yaml", "a.CSV", None, "csv"),
        ("model.txt", "a.json", None, "pybamm"),
        ("model.yaml", "parameters", "pybamm", "pybamm"),
        ("ciortea-lfp", "a.csv", None, "csv"),
    ],
)
def test_the_source_and_the_name_decide_the_format(source, out, asked, chosen, folder):
    assert export(source, out, format=asked).format == chosen
    assert (folder / out).stat().st_size > 0


@pytest.mark.parametrize(
    ("source", "out", "options", "message"),
    [
        ("log.csv", "log.csv", {}, "also an input"),
        ("model.yaml", "./model.yaml", {"format": "csv"}, "also an input"),
        ("run.h5", "session.csv", {}, "never overwritten"),
        ("run.h5", "model.yaml", {"format": "bdf"}, "does not write a .yaml"),
        ("run.h5", "a.xlsx", {}, "NAME.bdf.csv"),
        ("run.h5", "a.parquet.gz", {}, "compressed already"),
        ("run.h5", "a.c", {"format": "c"}, "A session cannot"),
        ("run.h5", "new/", {}, "is a folder"),
        ("empty.h5", "a.csv", {}, "no samples"),
        ("missing.h5", "a.csv", {}, "not a file"),
        (".", "a.csv", {}, "is a folder"),
        ("model.yaml", "a.bdf.csv", {}, "is for sessions"),
        ("model.yaml", "a.json", {"format": "c"}, "does not write a .json"),
        ("model.yaml", "a", {"format": "matlab"}, "csv, pybamm, c, devicetree"),
        ("model.yaml", "a.csv", {"estimator": "ekf"}, "for the C export"),
        ("model.yaml", "a.c", {"estimator": "dual"}, "joint, ekf, coulomb"),
        ("model.yaml", "a.c", {"estimator": "ekf:*/"}, "no option"),
        ("model.yaml", "it's.c", {}, "would not suit"),
    ],
)
def test_a_refusal_touches_nothing(source, out, options, message, folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=re.escape(message)):
        export(source, out, **options)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_the_command_reports_as_json(folder, run_hil):
    done = run_hil("export", "run.h5", "-o", "run.bdf.csv", "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["format"], result["files"], result["rows"]) == ("bdf", ["run.bdf.csv"], 3)
