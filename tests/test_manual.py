"""The README, the tutorial, the Python page and the examples do what they say."""

import json
import re
import shlex
import subprocess
import sys
import textwrap
from itertools import pairwise
from pathlib import Path

import h5py
import pytest

import hil

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), ROOT / "CONTRIBUTING.md"]
BENCHES = {"bench.yaml": "sim:no-cell", "proved.yaml": "sim"}


def commands(page):
    lines = re.findall(r"^    hil (.+)$", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def run_on_simulator(run_hil, page, folder):
    assert commands(page)
    for words in commands(page):
        words = [
            BENCHES.get(word, word) if key == "--bench" else word
            for key, word in pairwise(["", *words])
        ]
        quick = ["--set", "min_period=10s"] if words[0] == "run" else []
        done = run_hil(*words, *quick, cwd=folder)
        assert done.returncode == 0, (words, done.stdout, done.stderr)


@pytest.mark.slow
def test_the_demo(run_hil, tmp_path):
    assert "bin/hil demo" in PAGES[0].read_text(encoding="utf-8")
    done = run_hil("demo", "--out", tmp_path, "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["passed"]
    assert len(result["sessions"]) >= 5
    assert result["simulated_s"] > 86400
    with h5py.File(result["sessions"][-1]) as file:
        error = file["estimates/joint/soc"][:] - file["samples/true_soc"][:]
    assert abs(error[len(error) // 4 :]).max() < 0.03
    assert hil.load_model(result["model"]).capacity_ah == pytest.approx(2.5, rel=0.02)
    assert "simulated" in Path(result["report"]).read_text(encoding="utf-8").lower()
    assert run_hil("demo", "--out", tmp_path).returncode == 2


@pytest.mark.slow
def test_the_tutorial_and_the_readme(run_hil, tmp_path):
    tutorial = commands("docs/first-test.md")
    assert all(words in tutorial for words in commands("README.md"))
    run_on_simulator(run_hil, "docs/first-test.md", tmp_path)
    assert (tmp_path / "report.html").stat().st_size > 100_000


@pytest.mark.slow
def test_the_examples(tmp_path):
    printed = ""
    for name in ("characterize", "replay", "validate"):
        script = ROOT / "examples" / f"{name}.py"
        done = subprocess.run(
            [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
        printed += done.stdout
    assert float(re.search(r"joint +([\d.]+) points", printed)[1]) < 2


@pytest.mark.slow
def test_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(textwrap.dedent(block), names)
    assert names["result"].status == "complete"
    for name in hil.__all__:
        assert getattr(hil, name) is not None
        assert re.search(rf"`{name}\b", page), f"{name} is public, but not documented"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_names_exist(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists()
    for script in re.findall(r"\b(?:benchmarks|examples)/\w+\.py", text):
        assert (ROOT / script).exists()
    assert set(re.findall(r"(?<![\w/.])hil\.(\w+)\(", text)) <= set(hil.__all__)


def test_help_imports_nothing_heavy():
    script = "import sys, hil.cli.main; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "pydantic", "pyvisa", "h5py"} & set(loaded.stdout.split())


def test_the_architecture_names_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    paths = re.findall(
        r"`([\w/]+/(?:\w+\.\w+)?)`", page.partition("## Where a change")[2].partition("## ")[0]
    )
    assert len(paths) > 15
    assert [
        path for path in paths if not ((ROOT / "hil" / path).exists() or (ROOT / path).exists())
    ] == []
