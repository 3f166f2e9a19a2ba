"""Recordings that could only give a bad model get a message that names the cause."""

from dataclasses import replace

import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from hil.identify.fit import identify_model
from hil.identify.refusals import usable
from hil.session.recording import Recording


@pytest.fixture(scope="module")
def run(known):
    return known().run(known.drive())


def refused(cause, *arguments, **options):
    with pytest.raises(InputError, match=cause):
        identify_model(*arguments, **options)


def test_rest_only(known):
    rest = known().run([(0, 3600)], 0.5)
    noisy_a = np.random.default_rng(0).normal(0.002, 0.005, len(rest))
    refused("only rests.*hppc", replace(rest, current_a=noisy_a), known().cell)


def test_wrong_sign(known, run):
    flipped = replace(run, current_a=-run.current_a, charge_ah=-run.charge_ah)
    refused("current has the wrong sign", flipped, known().cell)
    refused("charge_ah has the wrong sign", replace(run, charge_ah=-run.charge_ah), known().cell)
    steady = known().run([(-0.5, 5000)])
    steady = replace(steady, current_a=-steady.current_a, charge_ah=-steady.charge_ah)
    refused("current has the wrong sign", [run, steady], known().cell)


def test_another_cells_voltage_or_size(known, run):
    refused("contradicts the cell file: its voltage", run, known(chemistry="lfp").cell)
    refused("contradicts the cell file: its charge spans", run, known(1.0).cell)
    emptied = known().run([(0, 60), (-0.2, 17995), (0, 900)])
    refused("capacity of 4.9.* contradicts the cell file", emptied, known(25.0).cell)


def test_another_chemistry_inside_the_limits(known):
    run = known(chemistry="lfp").run(known.drive(0.8))
    refused("contradict the cell file: they rest at 3.3", run, known().cell)


def test_a_start_that_cannot_be(known, run):
    refused("SOC would run from -5", replace(run, start_soc=0.3), known().cell)


def test_too_little_excitation(known, run):
    cell = known().cell
    refused("too little excitation: the current stays near -2.5", known().run([(-0.5, 5000)]), cell)
    blip = known().run([(0, 60), (-0.1, 5), (0, 60)], 0.5)
    refused("too little excitation: the current moves only", blip, cell)
    stuck = replace(run, voltage_v=np.full(len(run), 3.7))
    refused("too little excitation: the voltage does not move", stuck, cell)


def test_voltage_that_does_not_belong_to_the_current(known, run):
    noise_v = np.random.default_rng(0).uniform(3.3, 4.1, len(run) // 40 + 1).repeat(40)
    refused("No model fits|wrong sign", replace(run, voltage_v=noise_v[: len(run)]), known().cell)


def test_idle_and_repeated_recordings_are_left_out(known, run):
    runs = [run, replace(run, name="copy"), known().run([(0, 600)], name="idle")]
    with pytest.warns(HilWarning) as caught:
        model = identify_model(runs, known().cell, pairs=1)
    assert [source.name for source in model.fit.recordings] == ["known"]
    assert [str(warning.message)[:4] for warning in caught] == ["copy", "idle"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "stair"}, "stairs"),
        ({"capacity_ah": float("nan")}, "capacity"),
        ({"start_soc": 80}, "fraction"),
        ({"pairs": 9}, "from 1 to 4"),
        ({"pairs": 2, "method": "arx"}, "own number"),
        ({"method": "stairs"}, "rests of 10 min"),
    ],
)
def test_bad_options(known, run, options, cause):
    refused(cause, run, known().cell, **options)


def test_nothing_to_fit(known, run):
    refused("0 recordings", [], known().cell)
    refused("too few samples", run.slice(0, 3), known().cell)
    refused("too few samples", run.slice(0, 0), known().cell)
    refused("too few samples", replace(run, voltage_v=run.voltage_v * np.nan), known().cell)


def test_a_load_that_switches_at_every_sample_is_excitation(known):
    current_a = np.tile([-5.0, 0.0], 150)
    square = Recording.from_arrays(10 * np.arange(300), current_a, 3.8 + 0.1 * current_a)
    assert usable([square], known().cell) == [square]


def test_the_start_of_a_hold_does_not_look_like_a_wrong_sign(known):
    current_a = [0, *[1.0] * 10, 0.5, 0.48, 0.46]
    voltage_v = [3.3, *np.linspace(3.32, 3.42, 10), 3.6, 3.6, 3.6]
    charge = Recording.from_arrays(10 * np.arange(14), current_a, voltage_v)
    assert usable([charge], known(1.0, chemistry="lfp").cell) == [charge]
