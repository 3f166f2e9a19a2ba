import csv

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from hil.exports.export import export


def read(model, folder):
    export(model, folder / "tables.csv")
    return np.genfromtxt(folder / "tables.csv", delimiter=",", names=True)


def test_the_table_and_the_manuals_equations_give_the_models_voltage(model_of, tmp_path):
    """As a Simulink user would build it: 2-D lookups, first-order lags and a sum."""
    model, at_c, current_a = model_of("everything"), 15.0, -4.0
    table = read(model, tmp_path)
    axes = np.unique(table["temperature_c"]), np.unique(table["soc"])
    lookups = {
        name: RegularGridInterpolator(axes, table[name].reshape(len(axes[0]), -1))
        for name in table.dtype.names
    }

    def at(name, soc=0.5):
        return float(lookups[name]((at_c, soc)))

    def drop(n, soc):
        linear_v, knee = at(f"r{n}_ohm", soc) * current_a, f"r{n}_butler_volmer_v"
        return at(knee) * np.arcsinh(linear_v / at(knee)) if knee in lookups else linear_v

    soc, u, lags, h, rate = 0.6, np.zeros(2), np.zeros(2), 0.0, current_a / 3600 / at("capacity_ah")
    for _ in range(60):
        for k, n in enumerate((1, 2)):
            surface = soc + rate * 2.5 + lags.sum()
            u[k] += (drop(n, surface) - u[k]) * -np.expm1(-5 / at(f"tau{n}_s", surface))
        for k, n in enumerate((1, 2)):
            lags[k] += (rate * at(f"lag{n}_s") - lags[k]) * -np.expm1(-5 / at(f"lag{n}_tau_s"))
        h += (-1 - h) * -np.expm1(5 * rate * at("hysteresis_rate"))
        soc += 5 * rate
    surface = soc + lags.sum()
    voltage_v = at("ocv_v", surface) + at("hysteresis_v", soc) * h + drop(0, surface) + u.sum()
    ours_v = model.simulate(np.arange(61) * 5.0, current_a, at_c, 0.6)[-1]
    assert voltage_v == pytest.approx(ours_v, abs=1e-7)


def test_every_kind_of_model_gives_a_full_ascending_grid(model, tmp_path):
    table = read(model, tmp_path)
    soc, temperature_c = np.meshgrid(np.unique(table["soc"]), np.unique(table["temperature_c"]))
    assert np.array_equal(table["soc"], soc.ravel())
    assert np.array_equal(table["temperature_c"], temperature_c.ravel())
    assert all(np.isfinite(table[name]).all() for name in table.dtype.names)


def test_a_descending_ocv_table_gives_the_same_voltage(model_of, tmp_path):
    table = read(model_of(open_circuit={"soc": [1, 0.5, 0], "voltage_v": [4.2, 3.7, 3]}), tmp_path)
    assert np.interp(0.75, table["soc"], table["ocv_v"]) == pytest.approx(3.95)


def test_a_spreadsheet_finds_nothing_but_numbers(named, tmp_path):
    export(named('=1+1,"x"\n@y'), tmp_path / "tables.csv")
    with (tmp_path / "tables.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert all(name.isidentifier() for name in header)
    assert np.array(rows, dtype=float).shape == (9, len(header))
