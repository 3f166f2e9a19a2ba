"""The default fit on public recordings: beside a plain fit, in the cold, and past its current."""

import pytest

from benchmarks import model_data
from benchmarks.plain_fit import worst_ratio
from hil.identify.fit import identify_model

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hil.errors.HilWarning")]
PANASONIC = "panasonic_18650pf"


@pytest.fixture
def fit(data_dir, monkeypatch):
    monkeypatch.setenv("HIL_DATA", str(data_dir))

    def fitted(folder, patterns):
        runs = model_data.recordings(folder, patterns)
        return identify_model(runs, model_data.cell(folder)), runs

    return fitted


def errors_mv(model, folder, patterns):
    runs = model_data.recordings(folder, patterns)
    return [1e3 * model_data.open_loop(model, run).rms_above_10_v for run in runs]


@pytest.mark.parametrize(
    ("folder", "patterns"),
    [
        (PANASONIC, "0C_cycle_1"),
        ("lg_18650hg2", "*HPPC*"),
        ("a123_26650", "A002_UDDS*"),
        ("nissan_leaf", "hppc*"),
        ("lead_acid", "*03-25 *03-27 *03-31 *04-04"),
        ("nasa_b0025", "B0025"),
        ("p42a_powerlab", "1_*"),
    ],
)
def test_it_is_never_much_worse_than_a_plain_fit(fit, folder, patterns):
    assert worst_ratio(*fit(folder, patterns)) <= 1.2


def test_two_plain_cycles_give_no_huge_slow_pair(fit):
    model, runs = fit("calce_cs2", "*_8_17_* *_8_18_*")
    assert worst_ratio(model, runs) <= 1.2
    assert model.packed().tau_s.max() < 1000
    assert sum(model.resistance(0.5, element=k) for k in range(1, len(model.elements))) < 0.15


def test_seven_times_the_fitted_current_stays_physical(fit):
    model, runs = fit("vtc6a_ebc", "pulses_1 discharge_3a")
    assert worst_ratio(model, runs) <= 1.2
    (hard,) = model_data.recordings("vtc6a_ebc", "discharge_20a")
    assert model.outside(current_a=hard.current_a)
    assert model_data.open_loop(model, hard).rms_above_10_v < 0.15


def test_the_cold_neither_moves_a_start_nor_spoils_the_warm_model(fit):
    model, _ = fit(PANASONIC, "*_hppc *_cycle_1")
    assert {source.start_soc for source in model.fit.recordings} == {1}
    assert sum(errors_mv(model, PANASONIC, "n?0C_us06 n?0C_hwfet")) / 4 < 37
    assert errors_mv(model, PANASONIC, "25C_us06")[0] < 15
    by_temperature_v = model.noise.residual_by_temperature_v
    assert by_temperature_v[0] > 3 * by_temperature_v[-1]
