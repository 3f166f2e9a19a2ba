"""Devicetree, SPICE and Simscape files, each read by an independent program."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat

import hil
from hil.exports.plain import pulsed_discharge

HOSTILE = "a */ b\n/* c\r.control\nshell touch ran\n'; system('touch ran'); %{\n#include <x> é\\"


def call(program, *words, folder):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")
    done = subprocess.run(
        [program, *words], cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert not (folder / "ran").exists()
    return done


def spice_error_mv(model, folder, at_c, start_soc):
    """On random steps of 10 s, away from their edges."""
    hil.export(model, folder / "pack.lib")
    levels_a = np.random.default_rng(1).uniform(-2, 1, 60) * model.capacity_ah
    points = "\n".join(f"+ {10 * n + 1e-4} {a} {10 * n + 10} {a}" for n, a in enumerate(levels_a))
    (folder / "test.cir").write_text(
        f'test\n.include "pack.lib"\nX1 top 0 pack soc0={start_soc} cell_c={at_c}\n'
        f"I1 0 top pwl(0 0\n{points})\n"
        ".control\ntran 0.1 600 0 0.1\nwrdata out.txt v(top)\nquit\n.endc\n.end\n"
    )
    call("ngspice", "-n", "-b", "test.cir", folder=folder)
    time_s = np.arange(12000) / 20
    ours_v = model.simulate(time_s, np.repeat(levels_a, 200), at_c, start_soc)
    theirs_v = np.interp(time_s, *np.loadtxt(folder / "out.txt").T)
    return 1000 * np.abs(theirs_v - ours_v)[time_s % 10 > 0.5].max()


@pytest.mark.slow
def test_ngspice_gives_the_models_voltage(model, tmp_path):
    assert spice_error_mv(model, tmp_path, 12, 0.96) < 0.2
    assert spice_error_mv(model, tmp_path, 50, 0.13) < 0.2


def devicetree(model, folder):
    result = hil.export(model, folder / "pack.dts")
    assert not call("dtc", "-O", "dtb", "-o", "pack.dtb", "pack.dts", folder=folder).stderr

    def read(node, key):
        return np.array(
            call("fdtget", "-ti", "pack.dtb", node, key, folder=folder).stdout.split(), int
        )

    return result, read


def test_dtc_takes_the_tables_and_they_are_as_near_as_they_say(model, tmp_path):
    result, read = devicetree(model, tmp_path)
    linux_mv, zephyr_mv = map(float, re.findall(r"([\d.]+) mV", result.notes[0]))
    soc = np.linspace(0, 1, 501)
    for number, at_c in enumerate(read("/pack-battery", "ocv-capacity-celsius")):
        microvolts, percent = read("/pack-battery", f"ocv-capacity-table-{number}").reshape(-1, 2).T
        assert (percent[0], percent[-1]) == (100, 0)
        assert (np.diff(microvolts) < 0).all()
        missed_v = np.interp(100 * soc, percent[::-1], microvolts[::-1] / 1e6) - model.ocv(
            soc, at_c
        )
        assert 1000 * np.abs(missed_v).max() <= linux_mv + 0.06
    zephyr_v = read("/pack-gauge", "ocv-capacity-table-0") / 1e6
    assert zephyr_v == pytest.approx(model.ocv(np.linspace(0, 1, 11)), abs=1e-6)
    missed_v = np.interp(soc, np.linspace(0, 1, 11), zephyr_v) - model.ocv(soc)
    assert 1000 * np.abs(missed_v).max() <= zephyr_mv + 0.06
    assert read("/pack-gauge", "charge-full-design-microamp-hours") == 1e6 * model.capacity_ah


def test_a_dtsi_can_be_included(model_of, tmp_path):
    usage = hil.export(model_of(), tmp_path / "1 pack.dtsi").usage[0]
    board = f'/dts-v1/;\n/ {{ }};\n/include/ "1 pack.dtsi"\n/ {{ gauge {{ {usage}\n}}; }};\n'
    (tmp_path / "board.dts").write_text(board)
    assert "simple-battery" in call("dtc", "-O", "dts", "board.dts", folder=tmp_path).stdout


def octave(model, folder):
    result = hil.export(model, folder / "pack.m")
    call("octave-cli", "--norc", "--eval", "pack; save -v6 out.mat", folder=folder)
    return result, loadmat(folder / "out.mat")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["resistor", "everything", "many"])
def test_the_blocks_circuit_is_as_near_as_the_script_says(model_of, kind, tmp_path):
    rc = [{"resistance_ohm": 0.004, "tau_s": tau_s} for tau_s in (1, 4, 20, 25, 100, 400, 500)]
    many = model_of(circuit={"r0": {"resistance_ohm": 0.02}, "rc": rc})
    model = many if kind == "many" else model_of(kind)
    result, got = octave(model, tmp_path)
    time_s, current_a, soc = pulsed_discharge(model)

    def at(name):
        return np.interp(soc, got["SOC_vec"][0], got[f"{name}_vec"][0])

    volts = at("V0") + np.where(current_a > 0, at("R0_ch"), at("R0_dis")) * current_a
    pairs = [n for n in range(1, 9) if f"R{n}_vec" in got]
    for n in pairs:
        steps, u = zip(at(f"R{n}") * current_a, np.exp(-1 / at(f"tau{n}")), strict=True), [0.0]
        for target, decay in steps:
            u.append(target + (u[-1] - target) * decay)
        volts += u[:-1]
    missed_mv = 1000 * np.sqrt(np.mean((volts - model.simulate(time_s, current_a)) ** 2))
    said_mv = float(re.search(r"([\d.]+) mV RMS at 25", result.notes[1])[1])
    assert missed_mv == pytest.approx(said_mv, abs=0.1)
    assert (len(pairs), said_mv < 0.2) == {"resistor": (0, True), "many": (5, True)}.get(
        kind, (4, False)
    )
    if kind == "everything":
        assert got["R0_mat"].shape == (got["SOC_vec"].size, got["T_vec"].size)
        assert got["V0_mat"][:, 0] == pytest.approx(
            model.ocv(got["SOC_vec"][0], got["T_vec"][0, 0] - 273.15)
        )


@pytest.mark.slow
@pytest.mark.parametrize("use", ["devicetree", "spice", "simscape"])
def test_a_name_stays_text(named, use, tmp_path):
    model = named(HOSTILE)
    if use == "spice":
        assert spice_error_mv(model, tmp_path, 25, 0.5) < 0.2
    elif use == "simscape":
        assert octave(model, tmp_path)[1]["AH"] == 2.4
    else:
        assert devicetree(model, tmp_path)[1]("/pack-battery", "ocv-capacity-celsius") == 25
