"""The C export, built for Cortex-M4F and M0+ and run under QEMU."""

import shlex
import subprocess

import numpy as np
import pytest

import hil
from tests.arm import cortex

pytestmark = [
    pytest.mark.arm,
    pytest.mark.slow,
    pytest.mark.skipif(bool(cortex.MISSING), reason=f"needs {', '.join(cortex.MISSING)}"),
    pytest.mark.filterwarnings("ignore::hil.HilWarning"),
]
STATE_BYTES, WORST_INSTRUCTIONS, SOC_POINTS = 9000, 120_000, 0.01


@pytest.fixture(scope="module", params=["simulated", "measured"])
def case(request, tmp_path_factory, model, fresh):
    """A model, a drive cycle at 1 Hz that it was not fitted to, and the folder of its export."""
    cycle = fresh
    if request.param == "measured":
        data = request.getfixturevalue("data_dir") / "panasonic_18650pf"
        fitted = [data / "25C_hppc.mat", data / "25C_cycle_1.mat"]
        model = hil.identify_model(fitted, "panasonic-18650pf")
        time_s, current_a, voltage_v, temperature_c = (
            column[::10] for column in hil.load_recording(data / "25C_us06.mat").sensed()
        )
        cycle = hil.Recording.from_arrays(
            time_s, current_a, voltage_v, temperature_c=temperature_c, start_soc=1.0
        )
    folder = tmp_path_factory.mktemp("export")
    hil.export(model, folder / "cell.c")
    return model, cycle, folder


@pytest.mark.parametrize("core", cortex.CORES)
def test_it_follows_python_through_the_firmware_link(case, core):
    model, cycle, folder = case
    program = cortex.build(folder, core, "link", "-DCELL_LINK", *cortex.STDIO)
    command = shlex.join(cortex.qemu(program, cortex.BOARDS[core]))
    result = hil.replay(cycle, model, estimators=["joint"], firmware=command, from_soc=0.7)
    ours, theirs = result.estimates["joint"], result.estimates["firmware"]
    assert len(theirs["soc"]) > 3000
    for column in ("soc", "soc_sigma"):
        assert 100 * np.abs(theirs[column] - ours[column]).max() < SOC_POINTS
    assert result.scores["firmware"].soc_rms_pct < 3


@pytest.mark.parametrize("core", cortex.CORES)
def test_the_self_test_passes_with_no_double_arithmetic(case, core):
    folder = case[2]
    program = cortex.build(folder, core, "self", folder / "cell_test.c", *cortex.STDIO)
    command = cortex.qemu(program, cortex.BOARDS[core])
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stdout
    assert b"in float" in done.stdout
    assert b"__aeabi_dmul" not in program.read_bytes()


def test_it_keeps_to_its_budget_on_an_m4f(case):
    _, cycle, folder = case
    measure = cortex.meter(folder, "M4F")
    costs = [measure(0.5, *samples) for samples in cortex.hard_starts(cycle.sensed())]
    assert costs[0].state <= STATE_BYTES
    assert costs[0].mean < max(cost.worst for cost in costs) <= WORST_INSTRUCTIONS
