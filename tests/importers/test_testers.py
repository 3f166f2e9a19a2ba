"""One known cycle, laid out as each tester does under its different versions and settings."""

import numpy as np
import pytest


def arbin_excel_headings(c, lines):
    return lines(
        {
            "Data_Point": range(60),
            "Test_Time(s)": c.time_s + 30,
            "Date_Time": 45355.9 + c.time_s / 86400,
            "Step_Time(s)": c.step_time_s,
            "Step_Index": c.step,
            "Current(A)": c.current_a,
            "Voltage(V)": c.voltage_v,
            "Charge_Capacity(Ah)": c.charged_ah,
            "Discharge_Capacity(Ah)": c.discharged_ah,
            "Aux_Voltage_1(V)": c.voltage_v / 2,
            "Aux_Temperature(C)_1": c.temperature_c,
        }
    )


def arbin_durations(c, lines):
    return lines(
        {
            "Data Point": range(60),
            "Date Time": c.dates("\t%m/%d/%Y %H:%M:%S.000"),
            "Test Time (s)": [f"\t2.{clock}" for clock in c.clock()],
            "Current (mA)": c.current_a * 1000,
            "Voltage (V)": c.voltage_v,
            "Charge Capacity (mAh)": c.charged_ah * 1000,
            "Discharge Capacity (mAh)": c.discharged_ah * 1000,
            "Aux_Temperature_1 (C)": c.temperature_c,
        }
    )


def basytec(c, lines, separator=" ", decimal="."):
    columns = {
        "~Time[h]": c.time_s / 3600,
        "DataSet": range(60),
        "DateTime": c.dates("%d.%m.%Y %H:%M:%S"),
        "t-Step[h]": c.step_time_s / 3600,
        "Line": c.step,
        "Command": c.states("Pause", "Charge", "Discharge"),
        "U[V]": c.voltage_v,
        "I[A]": c.current_a,
        "Ah[Ah/kg]": c.charge_ah * 22,
        "T1[°C]": c.temperature_c,
    }
    return ["~Resultfile from Basytec", "~Battery: 3,7 V", "~", *lines(columns, separator, decimal)]


def basytec_german(c, lines):
    return basytec(c, lines, "\t", ",")


def biologic_three_electrodes(c, lines):
    columns = {
        "mode": [1] * 60,
        "Ns": c.step,
        "time/s": c.time_s + 9e4,
        "control/V/mA": c.current_a * 1000,
        "Ewe/V": c.voltage_v + 0.1,
        "|I|/A": [0.01] * 60,
        "<I>/mA": c.current_a * 1000,
        "Ece/V": [0.1] * 60,
        "Ewe-Ece/V": c.voltage_v,
        "Q charge/discharge/mA.h": c.step_ah * np.where(c.step == 2, -1000, 1000),
        "Capacitance charge/µF": [0] * 60,
        "Temperature/°C": c.temperature_c,
    }
    header, *rows = lines(columns, "\t", ",")
    return ["EC-Lab ASCII FILE", "Nb header lines : 4", "Is\t1,0\t2,0", header + "\t", *rows]


def bitrode_quoted(c, lines):
    columns = {
        "Exclude": ["No"] * 60,
        '"Total Time, (h:m:s)"': [f'="{clock}"' for clock in c.clock()],
        "Step": c.step,
        '"Current, A"': c.current_a,
        '"Voltage, V"': c.voltage_v,
        '"Amp-Hours, AH"': c.charge_ah,
        '"Temperature A1, °C"': c.temperature_c,
        "Mode": c.states("REST", "CHRG", "DCHG"),
    }
    return ["Test Name,pulse", "", *(line + "," for line in lines(columns)), "Total lines: 60"]


def digatron_german(c, lines):
    columns = {
        "Zeitstempel": c.dates("%d.%m.%Y %H:%M:%S"),
        "Schritt": c.step,
        "Zustand": c.states("PAU", "LAD", "ELA"),
        "Progr. Zeit": [clock.replace(".", ",") for clock in c.clock()],
        "Spannung": c.voltage_v,
        "Strom": c.current_a,
        "AhAkku": c.charge_ah,
        "Temperatur": c.temperature_c,
    }
    header, *rows = lines(columns, ";", ",")
    return ["", "Nennspannung; 3,7", "\0", header, ";;;;[V];[A];[Ah];[C1]", *rows]


def digatron_milliseconds(c, lines):
    return lines(
        {
            "Timestamp": c.dates("%Y-%m-%d %H:%M:%S.250000+02:00"),
            "Program Duration#s": c.time_s * 1000,
            "Step Duration#s": c.step_time_s * 1000,
            "Step": c.step,
            "Status": c.states("PAU", "CHA", "DCH"),
            "Voltage#V": c.voltage_v,
            "Current#A": c.current_a,
            "AhAccu#Ah": c.charge_ah,
            "Tenv#degC": [20] * 60,
            "T1#degC": c.temperature_c,
        }
    )


def landt(c, lines):
    columns = {
        "channel_index": range(60),
        "step_index": c.step,
        "date_time_iso_string": c.dates("%m/%d/%Y %H:%M:%S"),
        "test_time_s": c.time_s,
        "current_A": c.current_a,
        "voltage_V": c.voltage_v,
        "discharge_capacity_Ah": c.step_ah * (c.step == 2),
        "charge_capacity_Ah": c.step_ah * (c.step == 4),
        "temperature_1_C": [0] * 60,
        "temperature_2_C": c.temperature_c,
    }
    header, *rows = lines(columns)
    return ["cell model:,,,,,,,,,", header, *(row + "," for row in rows)]


def maccor_days_and_aux(c, lines):
    columns = {
        "Rec#": range(60),
        "Cyc#": [0] * 60,
        "Step": c.step,
        "TestTime": [f"  0d {clock}" for clock in c.clock()],
        "StepTime": [f"  0d {clock}" for clock in c.clock(c.step_time_s)],
        "mAmp-hr": c.step_ah * 1000,
        "mAmps": np.abs(c.current_a) * 1000,
        "Volts": c.voltage_v,
        "State": c.states("R", "C", "D"),
        "DPt Time": c.dates("%d/%m/%Y %H:%M:%S"),
        "Aux #1": c.temperature_c,
        " Units": [" C  "] * 60,
    }
    return ["Today's Date:\t14 December 2020\tDate of Test:\t11 December", *lines(columns, "\t")]


def maccor_minutes(c, lines):
    columns = {
        "Rec": range(60),
        "Cycle C": [1] * 60,
        "Step": c.step,
        "TestTime": c.time_s / 60,
        "Capacity": c.step_ah,
        "Current": np.abs(c.current_a),
        "Voltage": c.voltage_v,
        "MD": c.states("R", "C", "D"),
        "DPT Time": c.dates("%d-%b-%y %I:%M:%S %p"),
        "Temperature Chamber [°C]": [20] * 60,
        "Temperature Cell [°C]": c.temperature_c,
    }
    return lines(columns)


def neware_chinese(c, lines):
    return lines(
        {
            "数据序号": range(60),
            "工步类型": c.states("搁置", "恒流充电", "恒流放电"),
            "时间": c.clock(c.step_time_s),
            "总时间": c.clock(),
            "电流(mA)": np.abs(c.current_a) * 1000,
            "电压(V)": c.voltage_v,
            "绝对时间": c.dates("%Y/%m/%d %H:%M:%S"),
            "温度(℃)": c.temperature_c,
        }
    )


def neware_nested(c, lines):
    columns = {
        "Record ID": range(60),
        "Time(H:M:S:ms)": [clock.replace(".", ":") for clock in c.clock(c.step_time_s)],
        "Vol(mV)": c.voltage_v * 1000,
        "Cur(mA)": np.abs(c.current_a) * 1000,
        "Temperature(℃)": c.temperature_c,
        "Realtime": c.dates("%Y-%m-%d %H:%M:%S"),
    }
    header, *rows = lines(columns, "\t")
    out = ["Cycle ID\tCap_Chg(mAh)\tCap_DChg(mAh)", "\tStep ID\tStep Name\tStart Vol(mV)"]
    out += [f"\t\t{header}", "1\t240\t500"]
    for row, state, fresh, step in zip(
        rows, c.states("Rest", "CC_Chg", "CC_DChg"), c.step_time_s == 0, c.step, strict=True
    ):
        out += [f"\t{step}\t{state}\t3900"] * int(fresh) + [f"\t\t{row}"]
    return out


def novonix(c, lines):
    columns = {
        "Date and Time": c.dates("%Y-%m-%d %H:%M:%S"),
        "Step Type": [7] * 60,
        "Run Time (h)": c.time_s / 3600,
        "Current (A)": c.current_a,
        "Potential (V)": c.voltage_v,
        "Capacity (Ah)": c.charge_ah,
        "Circuit Temperature (°C)": [31] * 60,
        "Temperature (°C)": c.temperature_c,
    }
    protocol = '{"Version":"2.13","Voltage":"4.2","Current":"10","Time":1,' + '"a":1,' * 3000 + "}"
    return ["[Summary]", "[Protocol]", protocol, "[Data]", *lines(columns)]


def arduino(c, lines):
    columns = {
        "millis": c.time_s * 1000 + 1234,
        " batt_mv": c.voltage_v * 1000,
        " load current (mA)": -c.current_a * 1000,
        " tempF": c.temperature_c * 1.8 + 32,
    }
    return ["INA219 found", *(line.replace(",", " , ") for line in lines(columns))]


def date_and_time_apart(c, lines):
    columns = {
        "i": range(60),
        "Date": c.dates("%d/%m/%Y"),
        "Time": c.dates("%I:%M:%S %p"),
        "CellVoltage": [f"{v} V" for v in c.voltage_v],
        "Discharge current": [f"{-i * 1000:g}mA" for i in c.current_a],
        "T [K]": c.temperature_c + 273.15,
    }
    return lines(columns, ";")


def aligned_by_blanks(c, lines):
    rows = zip(c.time_s, c.current_a, c.voltage_v, c.temperature_c, strict=True)
    header = "# Time (s)   Cell current (A)   Cell voltage (V)   Temp (degC)"
    return [header, *("{:10.1f} {:12.3f} {:18.4f} {:16.2f}".format(*row) for row in rows)]


def data_frame(c, lines):
    return lines(
        {
            "": range(60),
            "when": c.dates("%Y-%m-%dT%H:%M:%SZ"),
            "elapsed": [f"0 days {clock}" for clock in c.clock()],
            "voltageV": c.voltage_v,
            "current_ma_filtered": c.current_a * 1000,
            "temperature": c.temperature_c,
        }
    )


def epoch_milliseconds_newest_first(c, lines):
    columns = {
        "timestamp": [f"{1.7e12 + 1000 * t:.0f}" for t in c.time_s],
        "I [A]": c.current_a,
        "U [V]": c.voltage_v,
        "T [°C]": c.temperature_c,
    }
    header, *rows = lines(columns, "|")
    return [header, *reversed(rows)]


def pybamm_solution(c, lines):
    return lines(
        {
            "Time [h]": c.time_s / 3600,
            "Current [A]": -c.current_a,
            "Voltage [V]": c.voltage_v,
            "Discharge capacity [A.h]": -c.charge_ah,
            "X-averaged cell temperature [K]": c.temperature_c + 273.15,
        }
    )


LAYOUTS = [
    (arbin_excel_headings, "utf-8"),
    (arbin_durations, "utf-8-sig"),
    (basytec, "cp1252"),
    (basytec_german, "cp1252"),
    (biologic_three_electrodes, "cp1252"),
    (bitrode_quoted, "cp1252"),
    (digatron_german, "cp1252"),
    (digatron_milliseconds, "utf-8"),
    (landt, "utf-8"),
    (maccor_days_and_aux, "ascii"),
    (maccor_minutes, "utf-16"),
    (neware_chinese, "gbk"),
    (neware_nested, "gbk"),
    (novonix, "utf-8"),
    (arduino, "ascii"),
    (date_and_time_apart, "ascii"),
    (aligned_by_blanks, "ascii"),
    (data_frame, "ascii"),
    (epoch_milliseconds_newest_first, "utf-16-be"),
    (pybamm_solution, "ascii"),
]


@pytest.mark.parametrize(("layout", "encoding"), LAYOUTS)
def test_layout(cycle, lines, write, read, layout, encoding):
    recording = read(write("\r\n".join(layout(cycle, lines)) + "\r\n", ".txt", encoding))
    cycle.check(recording)
    np.testing.assert_allclose(recording.temperature_c, cycle.temperature_c, atol=1e-6)
    assert not recording.events
    assert len(recording.meta["sources"][0]["warnings"]) == (layout is digatron_milliseconds)
