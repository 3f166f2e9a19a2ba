"""The C is compiled and run beside the Python kernels.

In double it must agree to rounding, so a change to a kernel fails here until the templates in
hil/exports/c/ have followed it.
"""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from hil.errors import InputError
from hil.estimate.registry import make_estimator
from hil.exports.export import export
from hil.identify.fit import identify_model
from hil.importers.load import load_recording
from tests.estimate.cycling import cycles

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
FLAGS += ["-Wconversion", "-Wdouble-promotion", "-Wshadow"]
pytestmark = [
    pytest.mark.skipif(not COMPILER, reason="no C compiler (cc, gcc or clang) was found"),
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::hil.HilWarning"),
]


def build(folder, *arguments):
    program = folder / "program.exe"
    done = subprocess.run(
        [COMPILER, *FLAGS, "-I", folder, *arguments, "-lm", "-o", program],
        capture_output=True,
        text=True,
        cwd=folder,
    )
    assert done.returncode == 0, done.stderr
    return program


def self_test(folder, *arguments):
    program = build(folder, "cell.c", "cell_test.c", *arguments)
    return subprocess.run([program], capture_output=True)


def firmware(model, spec, folder, double=False):
    """The compiled export, as a function of a guess and of samples."""
    export(model, folder / "cell.c", estimator=spec)
    program = build(
        folder, "cell.c", Path(__file__).with_name("driver.c"), *double * ["-DCELL_DOUBLE"]
    )

    def run(guess, time_s, *readings):
        steps_s = np.diff(time_s, prepend=time_s[0])
        np.column_stack([steps_s, *readings]).tofile(folder / "in")
        start = str(-1 if guess is None else guess)
        subprocess.run([program, start, folder / "in", folder / "out"], check=True)
        rows = np.fromfile(folder / "out", np.float64 if double else np.float32)
        return rows.reshape(len(time_s), -1)

    return run


def rough_ride(model):
    """A worn cell and poor sensors, with every kind of bad reading, and an unseen recharge."""
    rng = np.random.default_rng(1)
    steps_s = rng.choice([0, 0.13, 1.1, 2.3], 4000)
    steps_s[[1500, 3000]] = 900, 9000
    current_a = np.repeat(rng.choice([-2, -1.2, -0.6, 0, 0.7], 200), 20) * model.capacity_ah
    current_a[[1499, 1500, 2999, 3000]] = 0, 0, 0, -model.capacity_ah
    time_s, temperature_c = np.cumsum(steps_s), 20 + 25 * np.sin(np.arange(4000) / 400)
    charge_ah = np.append(0, np.cumsum(1.04 * current_a[:-1] * steps_s[1:])) / 3600
    charge_ah[3000:] += 0.4 * model.capacity_ah
    voltage_v = model.simulate(time_s, 1.15 * current_a, temperature_c, 0.97, charge_ah=charge_ah)
    voltage_v *= 1 + rng.normal(0, 5e-4, 4000)
    voltage_v[2000:2300] *= 0.93
    current_a += (current_a != 0) * rng.normal(0.01, 0.01, 4000) * model.capacity_ah
    for column in (current_a, voltage_v, temperature_c):
        column[rng.integers(0, 4000, 30)] = rng.choice([np.nan, np.inf, -9.9e37, 0], 30)
    current_a[[700, 900]], voltage_v[900] = -90 * model.capacity_ah, np.nan
    voltage_v[:3] = temperature_c[:50] = np.nan
    return time_s, current_a, voltage_v, temperature_c


def assert_same(model, spec, folder, guesses=(None, 0.4)):
    run, samples = firmware(model, spec, folder, double=True), rough_ride(model)
    for guess in guesses:
        ours = make_estimator(spec, model, guess).process(*samples)
        np.testing.assert_allclose(run(guess, *samples), ours, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("spec", ["joint", "ekf", "coulomb"])
def test_in_double_every_column_is_the_python_kernels(model, spec, tmp_path):
    assert_same(model, spec, tmp_path)


@pytest.mark.parametrize(
    "spec", ["joint:guess_sigma=0.02,soh=0.9,resistance_ratio=1.2", "ekf:paper,constant,r=0.01"]
)
def test_options_reach_the_c(spec, model_of, tmp_path):
    assert_same(model_of("everything"), spec, tmp_path, guesses=[0.95])


def test_the_c_learns_capacity_from_cycles_as_python_does(model_of, tmp_path):
    model = model_of("everything")
    samples, _ = cycles(model, soh=0.85, count=2)
    ours = make_estimator("joint", model, 0.5).process(*samples)
    assert ours[-1, 3] == pytest.approx(0.85 * model.capacity_ah, rel=0.02)
    theirs = firmware(model, "joint", tmp_path, double=True)(0.5, *samples)
    np.testing.assert_allclose(theirs, ours, rtol=1e-6, atol=1e-6)


def test_health_is_carried_in_c_and_erased_memory_is_refused(model_of, tmp_path):
    export(model_of(), tmp_path / "cell.c")
    (tmp_path / "main.c").write_text(
        '#include <math.h>\n#include <stdio.h>\n#include "cell.h"\n'
        "int main(void) { static cell_state s; cell_init(&s, CELL_NO_GUESS);\n"
        "if (cell_set_health(&s, NAN, NAN, NAN) || cell_set_health(&s, 0, 0, 0)) return 1;\n"
        "if (cell_set_health(&s, 2000, 0, 1) || !cell_set_health(&s, 2, 0.03f, 1.4f)) return 2;\n"
        "const cell_estimate e = cell_step(&s, 0, 0, 3.8f, 25);\n"
        'printf("%f %f %f", (double)e.capacity_ah, (double)e.capacity_sigma_ah,\n'
        "(double)e.resistance_ratio); return cell_set_health(&s, 2, 0, 1); }\n"
    )
    done = subprocess.run([build(tmp_path, "cell.c", "main.c")], capture_output=True, check=True)
    spec = "joint:capacity_ah=2,capacity_sigma_ah=0.03,resistance_ratio=1.4"
    (ours,) = make_estimator(spec, model_of()).process(0, 0, 3.8, 25)
    assert list(map(float, done.stdout.split())) == pytest.approx(ours[[3, 8, 4]], abs=1e-5)


@pytest.mark.parametrize("spec", ["joint", "coulomb"])
def test_the_link_answers_as_python_does(spec, model_of, tmp_path):
    model = model_of("tables")
    export(model, tmp_path / "cell.c", estimator=spec)
    program = build(tmp_path, "cell.c", "-DCELL_LINK", "-DCELL_DOUBLE")
    time_s, *readings = (column[:600] for column in rough_ride(model))
    rows = np.column_stack([np.diff(time_s, prepend=time_s[0]), *readings])
    steps = "".join(f"step {a:.12g} {b:+.15e} {c:.25f}\t{d:.12G}\r\n" for a, b, c, d in rows)
    asked = f"reset 0.9\nstep 0 1 3 0\nhello\nreset nan\n{steps}"
    done = subprocess.run([program], input=asked, capture_output=True, text=True, check=True)
    first, _, unknown, second, *replies = done.stdout.splitlines()
    assert (first, unknown[0], second) == ("ok", "#", "ok")
    ours = make_estimator(spec, model).process(time_s, *readings)
    theirs = np.array([reply.split() for reply in replies], float)
    np.testing.assert_allclose(theirs, ours[:, : 2 if spec == "joint" else 1], atol=2e-7)


def test_the_self_test_passes_in_float(model, tmp_path):
    export(model, tmp_path / "cell.c")
    done = self_test(tmp_path)
    assert done.returncode == 0, done.stdout
    assert b"in float" in done.stdout


def test_the_self_test_notices_a_wrong_constant(model_of, tmp_path):
    source = export(model_of("tables"), tmp_path / "cell.c", estimator="ekf").files[0]
    assert self_test(tmp_path, "-O2").returncode == 0
    source.write_text(source.read_text().replace("R(0.015)", "R(0.016)"))
    done = self_test(tmp_path)
    assert done.returncode == 1
    assert b"FAILED" in done.stdout


@pytest.mark.parametrize("spec", ["joint", "ekf", "coulomb"])
def test_float_loses_no_small_current(spec, model_of, tmp_path):
    """Each step moves a third of the least SOC that a float can add."""
    model, time_s = model_of("lfp"), np.arange(100_000) * 0.1
    current_a = np.full(len(time_s), -0.002)
    samples = time_s, current_a, model.simulate(time_s, current_a, 25, 0.8), np.full(100_000, 25)
    ours = make_estimator(spec, model, 0.8).process(*samples)
    theirs = firmware(model, spec, tmp_path)(0.8, *samples)
    # Rounding can put one of joint's merges a window later, which shows for some seconds.
    apart = np.abs(theirs[:, 0] - ours[:, 0])
    assert max(apart[-1], np.quantile(apart, 0.99)) < 1e-4


def test_float_follows_our_soc_on_a_measured_cycle(data_dir, tmp_path):
    folder = data_dir / "panasonic_18650pf"
    model = identify_model(folder / "25C_cycle_1.mat", "panasonic-18650pf")
    samples = load_recording(folder / "25C_us06.mat").sensed()
    for spec in ("joint", "ekf"):
        (tmp_path / spec).mkdir()
        ours = make_estimator(spec, model, 0.5).process(*samples)
        theirs = firmware(model, spec, tmp_path / spec)(0.5, *samples)
        assert np.abs(theirs[:, 0] - ours[:, 0]).max() < 0.0005


def test_a_name_stays_text(named, tmp_path):
    name = '=a */ "b" \\ ??/ %s\n#error µ1 {{ c }} /*\\'
    model = named(name)
    export(model, tmp_path / "cell.c", estimator="coulomb")
    printed = self_test(tmp_path).stdout.decode().replace("\r\n", "\n")
    assert printed.startswith(f"{model.cell.name}: passed")


def test_two_exports_link_into_one_program(model_of, tmp_path):
    export(model_of("lfp"), tmp_path / "18650-a.h", estimator="ekf")
    export(model_of(), tmp_path / "model", format="c", estimator="coulomb")
    (tmp_path / "main.c").write_text(
        '#include "18650-a.h"\n#include "model.h"\nint main(void) {\n'
        "cell_18650_a_state a; model_state b;\n"
        "return cell_18650_a_self_test(&a) || model_self_test(&b); }\n"
    )
    sources = sorted(tmp_path.glob("*.c"))
    program = build(tmp_path, "-DCELL_18650_A_NO_MAIN", "-DMODEL_NO_MAIN", *sources)
    assert subprocess.run([program]).returncode == 0


def test_a_file_name_cannot_clash_with_a_private_name_or_end_a_comment(model_of, tmp_path):
    trace = tmp_path / "a*" / "trace.csv" if os.name == "posix" else tmp_path / "a" / "trace.csv"
    trace.parent.mkdir()
    trace.write_text("capacity_ah,resistance_ratio\n2.2,1.1\n")
    export(model_of(), tmp_path / "reset.c", estimator=f"joint:after={trace}")
    assert subprocess.run([build(tmp_path, "reset.c", "reset_test.c")]).returncode == 0


def test_only_our_own_files_are_replaced(model_of, tmp_path):
    first = [path.read_bytes() for path in export(model_of(), tmp_path / "cell.c").files]
    assert [path.read_bytes() for path in export(model_of(), tmp_path / "cell.c").files] == first
    (tmp_path / "bms.h").write_text("/* mine */\n")
    with pytest.raises(InputError, match="did not write it"):
        export(model_of(), tmp_path / "bms.c")
    assert [path.name for path in tmp_path.glob("bms*")] == ["bms.h"]
