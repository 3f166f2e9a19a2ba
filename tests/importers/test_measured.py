"""Every public recording, against figures taken from its own clock and counter by other means."""

import numpy as np
import pytest
from scipy.io import loadmat

from hil.errors import InputError

# Hours and net Ah: the last row less the first, in the file's own columns of time and charge.
EXPORTS = {
    "exports/arbin/2017-05-09_test-TC-contact_CH33.csv": (1022.8913 / 3600, 0.60827 - 0.00518),
    "exports/arbin/A002_OCV_N25_S4.xlsx": (66.563 / 3600, 0.002535),
    "exports/arbin/sample_data_arbin.csv": (271.2135 / 3600, 0.0004008 - 0.0000204),
    "exports/basytec/sample_data_basytec.txt": (70.2358 / 3600, 0.0012489),
    "exports/biologic/Sample_data_biologic_no_header.mpt": (120.122 / 3600, 0),
    "exports/biologic/Sample_data_biologic_timestamped.txt": (12.464 / 3600, 0.00075016),
    "exports/digatron/3541_TS003152.csv": (52 + 11 / 60 + 7.734 / 3600, -2.75501),
    "exports/maccor/PredictionDiagnostics_000151_test.052": (3.33 / 3600, 0.019158 - 0.023635),
    "exports/maccor/maccor_two.txt": (212 / 60, 0),
    "exports/maccor/sample_data_maccor.csv": (13.06 / 3600, 0.024),
    "exports/neware/nw_regular_export_ife_example.csv": (27 + 55 / 60 + 43 / 3600, -0.23343),
    "exports/novonix/example_data.csv": (52 + 28 / 60 + 8 / 3600, 0.49565 + 1.58334),
    "lg_18650hg2/549_C20DisCh.csv": (40.3103, 0.19274),
    "lg_18650hg2/549_Dis_0p5C.csv": (1.8193, -2.72573),
    "lg_18650hg2/549_Dis_2C.csv": (25 / 60 + 48.841 / 3600, 0.09997 - 2.68077),
    "lg_18650hg2/549_HPPC_parsed.csv": (1336.709 / 60, -2.77441),
    "lg_18650hg2/551_Cap_1C.csv": (1.0893, -2.72639),
    "lg_18650hg2/551_US06_parsed.csv": (66.9212 / 60, -2.59013),
    "lg_18650hg2/552_Cap_1C.csv": (1.0780, -2.69280),
    "panasonic_18650pf/0C_cycle_1.mat": (2.4488, -2.61000),
    "panasonic_18650pf/0C_hppc.mat": (23.0830, -2.47573),
    "panasonic_18650pf/0C_hwfet.mat": (1.6662, -2.32004),
    "panasonic_18650pf/0C_us06.mat": (1.0201, -2.32008),
    "panasonic_18650pf/10C_cycle_1.mat": (2.6099, -2.19100),
    "panasonic_18650pf/10C_hppc.mat": (24.6645, -2.62175),
    "panasonic_18650pf/10C_hwfet.mat": (2.9421, -2.54858),
    "panasonic_18650pf/10C_us06.mat": (1.1697, -2.27929),
    "panasonic_18650pf/25C_c20.mat": (54.3957, -0.38101),
    "panasonic_18650pf/25C_charge_1c.mat": (1.9973, 2.78376),
    "panasonic_18650pf/25C_cycle_1.mat": (3.0511, -2.69557),
    "panasonic_18650pf/25C_cycle_2.mat": (3.0964, -2.71132),
    "panasonic_18650pf/25C_discharge_1c.mat": (1.0484, -2.79826),
    "panasonic_18650pf/25C_hppc.mat": (27.1109, -2.77280),
    "panasonic_18650pf/25C_hwfet.mat": (2.1145, -2.70808),
    "panasonic_18650pf/25C_la92.mat": (3.9178, -2.58703),
    "panasonic_18650pf/25C_us06.mat": (1.3386, -2.58596),
    "panasonic_18650pf/n10C_cycle_1.mat": (1.6763, -2.02996),
    "panasonic_18650pf/n10C_hppc.mat": (21.7872, -2.33032),
    "panasonic_18650pf/n10C_hwfet.mat": (3.4111, -2.03006),
    "panasonic_18650pf/n10C_us06.mat": (2.8492, -2.03006),
    "panasonic_18650pf/n20C_cycle_1.mat": (1.4111, -1.73998),
    "panasonic_18650pf/n20C_hppc.mat": (16.1653, -2.18218),
    "panasonic_18650pf/n20C_hwfet.mat": (3.1586, -1.74000),
    "panasonic_18650pf/n20C_trise_us06.mat": (0.9816, -2.32005),
    "panasonic_18650pf/n20C_us06.mat": (0.7392, -1.74012),
    "calce_cs2/CS2_35_11_24_10.xlsx": (26.6689, 0.673229),
    "calce_cs2/CS2_35_12_23_10.xlsx": (72.4464, 0.856551),
    "calce_cs2/CS2_35_8_17_10.xlsx": (3.6512, 0.019878),
    "calce_cs2/CS2_35_8_18_10.xlsx": (3.5998, 0.000918),
    "calce_cs2/CS2_35_8_30_10.xlsx": (171.0568, 0.074100),
    "calce_cs2/CS2_35_9_30_10.xlsx": (159.6863, -0.041073),
    "calce_cs2/CS2_35_9_8_10.xlsx": (22.4146, -0.184136),
    "p42a_powerlab/1_cell_cycle.txt": (3 + 4 / 60 + 8 / 3600, 3.4144 - 3.9692 + 4.0137),
    "p42a_powerlab/3_cell_cycle.txt": (2 + 56 / 60 + 18 / 3600, 2.9439 - 3.9814 + 4.0329),
}
# These have no counter. Ah in and out, from the totals for each step above the table.
ZKETECH = {
    "vtc6a_ebc/charge_21h.csv": (2.740, 0),
    "vtc6a_ebc/discharge_20a.csv": (0, 3.932),
    "vtc6a_ebc/discharge_3a.csv": (0, 3.936),
    "vtc6a_ebc/pulses_1.csv": (2.837 + 2.892, 2.865 + 2.921),
    "vtc6a_ebc/pulses_2.csv": (2.823, 2.823),
}


def check(recording, hours, net_ah, within_ah=1e-5):
    assert recording.time_s[-1] / 3600 == pytest.approx(hours, rel=1e-3)
    assert recording.charge_ah[-1] == pytest.approx(net_ah, rel=2e-3, abs=within_ah)
    assert (np.diff(recording.time_s) > 0).all()
    assert np.isfinite([recording.current_a, recording.voltage_v, recording.charge_ah]).all()
    # The current has the counter's sign.
    assert recording.current_a[1:] @ np.diff(recording.charge_ah) >= 0


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPORTS)
def test_exports(data_dir, read, name):
    check(read(data_dir / name), *EXPORTS[name])


def test_no_file_is_left_untested(data_dir):
    wholly = {"a123_26650", "lead_acid", "bdf"}
    files = {path for path in data_dir.glob("*/**/*.*") if path.parent.name not in wholly}
    named = {
        *EXPORTS,
        *ZKETECH,
        "nasa_b0025/B0025.mat",
        "nissan_leaf/hppc_25C.csv",
        "nissan_leaf/discharge_1c.csv",
    }
    assert files == {data_dir / name for name in named}


def test_the_discharges_that_an_hppc_file_omits_are_gaps(data_dir, read):
    recording = read(data_dir / "panasonic_18650pf/25C_hppc.mat")
    after = recording.time_s[1:][np.diff(recording.time_s) > 1000]
    assert [event.time_s for event in recording.events] == after.tolist()
    assert len(after) == 13


@pytest.mark.parametrize("name", ZKETECH)
def test_zketech(data_dir, read, name):
    moved = np.diff(read(data_dir / name).charge_ah)
    assert (moved[moved > 0].sum(), -moved[moved < 0].sum()) == pytest.approx(ZKETECH[name], 3e-3)


@pytest.mark.slow
def test_nasa(data_dir, read):
    path = data_dir / "nasa_b0025/B0025.mat"
    first = loadmat(path, simplify_cells=True)["B0025"]["cycle"][3]["data"]
    recording = read(path, tables="B0025.cycle(4)")
    check(recording, first["Time"][-1] / 3600, -first["Capacity"], within_ah=0.06)
    assert read(path).time_s[-1] / 86400 == pytest.approx(33.7, abs=0.1)


@pytest.mark.slow
def test_a123(data_dir, read):
    for path in sorted(data_dir.glob("a123_26650/*.mat")):
        *_, top = loadmat(path, simplify_cells=True).values()
        tables = [top] if "time" in top else top.values()
        hours = sum(np.ptp(table["time"]) for table in tables) / 3600
        net_ah = sum(float(table["chgAh"][-1]) - table["disAh"][-1] for table in tables)
        check(read(path), hours, net_ah)


def test_lead_acid(data_dir, read):
    pandas = pytest.importorskip("pandas")
    for path in sorted(data_dir.glob("lead_acid/*.csv")):
        table = pandas.read_csv(path, parse_dates=["time"]).dropna(subset="current")
        table = table.sort_values("time")
        hours = (table["time"] - table["time"].iloc[0]).dt.total_seconds().to_numpy() / 3600
        recording = read(path)
        check(recording, hours[-1], -table["current"][:-1] @ np.diff(hours), within_ah=0.06)
        assert 15 < recording.temperature_c.min() < recording.temperature_c.max() < 35


def test_time_that_drops_to_zero(data_dir, read):
    (path,) = data_dir.glob("exports/bdf/*")
    time, current = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 2), unpack=True)
    net_ah = current[:-1] @ np.diff(np.maximum.accumulate(time)) / 3600
    check(read(path), 34.9, net_ah)


@pytest.mark.parametrize("name", ["hppc_25C.csv", "discharge_1c.csv"])
def test_leaf(data_dir, read, suggested, name):
    path, options = data_dir / "nissan_leaf" / name, {}
    if headless := name == "discharge_1c.csv":
        with pytest.raises(InputError, match="no header") as error:
            read(path)
        options = suggested(error)
    time, step, counter = np.loadtxt(
        path, delimiter=",", skiprows=1 - headless, usecols=(1, 6, 11)
    ).T
    # The counter starts again at each step that is not a rest.
    ends = counter[np.append(np.diff(step) != 0, True)]
    net_ah = ends[np.diff(ends, prepend=0) != 0].sum()
    check(read(path, **options), np.ptp(time) / 3600, net_ah, within_ah=0.01)
