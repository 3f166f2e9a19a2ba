"""Bench multimeters, each with one sensor on its one input, and a serial thermometer."""

import math
from typing import Any, ClassVar

from hil.sim.families.keithley import ERROR_FORM
from hil.sim.instruments import scpi
from hil.sim.instruments.commands import Parameters
from hil.sim.instruments.instrument import Instrument
from hil.sim.instruments.scpi import OVERLOAD, Refusal
from hil.sim.plant import Plant
from hil.sim.sensors import Sensor

VOLTS, OHMS, FOUR_WIRE, TEMPERATURE = "VOLTage[:DC]", "RESistance", "FRESistance", "TEMPerature"
OHM_RANGES = (1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8)


class Meter(Instrument):
    """A reading is taken when it is asked for, and in real time takes as long as it integrates."""

    role = "meter"
    models: ClassVar[tuple[str, ...]]
    volt_ranges: ClassVar[tuple[float, ...]] = (0.1, 1, 10, 100, 1000)
    ohm_ranges: ClassVar[tuple[float, ...]] = OHM_RANGES
    cycles: ClassVar[tuple[float, ...]] = ()
    """The integration times on offer, in mains cycles. Empty if any may be set."""
    default_cycles: ClassVar[float] = 10
    noise_of_range: ClassVar[float] = 2e-6
    probes: ClassVar[dict[str, str]] = {}
    """The sensor that each of the meter's words for a temperature probe stands for."""
    number_form = "{:+.8E}"

    def __init__(self, label: str, model: str, plant: Plant, seed: int, sensor: Sensor) -> None:
        super().__init__(label, model, plant, seed)
        self.sensor = sensor
        self._gain = 1 + self.calibration.uniform(-3e-5, 3e-5)
        self._offset = self.calibration.uniform(-1, 1) * self.noise_of_range

    def ranges(self, function: str) -> tuple[float, ...]:
        return self.volt_ranges if function == VOLTS else self.ohm_ranges

    def define(self) -> None:
        functions = {VOLTS: '"VOLT"', OHMS: '"RES"', FOUR_WIRE: '"FRES"', TEMPERATURE: '"TEMP"'}
        self.choice("[SENSe#]:FUNCtion[:ON]", "function", functions)
        for function in functions:
            node, cycles = f"[SENSe#]:{function}", self.cycles
            self.number(
                f"{node}:NPLCycles",
                f"{function}_nplc",
                5e-4,
                100,
                self.default_cycles,
                steps=cycles,
            )
            self.switch(f"{node}:ZERO|AZERo|AZ[:AUTO|STATe]", f"{function}_zero", default=True)
            if function != TEMPERATURE:
                steps = self.ranges(function)
                self.number(
                    f"{node}:RANGe[:UPPer]",
                    f"{function}_range",
                    0,
                    steps[-1],
                    steps[2],
                    steps=steps,
                )
                self.switch(f"{node}:RANGe:AUTO", f"{function}_auto", default=True)
        self.command("READ?", lambda _: self.number_form.format(self.read()))
        self.defaults(unit="C", probe=next(iter(self.probes), ""))

    def store(self, name: str, value: Any) -> None:
        if name.endswith("_range"):
            self.settings[name.replace("_range", "_auto")] = False
        super().store(name, value)

    def read(self) -> float:
        settings, function = self.settings, self.settings["function"]
        cycles = settings[f"{function}_nplc"]
        if not self.plant.clock.virtual:
            self.busy_s += cycles / 50 * (1 + settings[f"{function}_zero"])
        point = self.plant.history[-1]
        is_open = "lost-sensor" in self.faults or "open-sense" in self.faults
        if function == TEMPERATURE:
            if is_open or self.probes[settings["probe"]] != self.sensor.kind:
                return OVERLOAD
            celsius = self.noise.gauss(point.temperature_c, 0.02)
            scale = {"C": celsius, "F": 1.8 * celsius + 32, "K": celsius + 273.15}
            return self.distorted("voltage", scale[settings["unit"][0]])
        if function == VOLTS:
            value = 0.0 if is_open else self.sensor.volts(point, self.noise)
        else:
            value = math.inf if is_open else self.sensor.ohms(point)
        span = settings[f"{function}_range"]
        if settings[f"{function}_auto"]:
            span = next((r for r in self.ranges(function) if 1.2 * r >= abs(value)), 0)
        if abs(value) > 1.2 * span:
            return math.copysign(OVERLOAD, value)
        error = self.noise.gauss(self._offset, self.noise_of_range / math.sqrt(cycles))
        return self.distorted("voltage", value * self._gain + error * max(span, 0.5))


class ConfiguredMeter(Meter):
    """`CONF` and `MEAS` put range and integration time back to their defaults."""

    def define(self) -> None:
        super().define()
        for function in (VOLTS, OHMS, FOUR_WIRE, TEMPERATURE):
            self._define_function(function)
        self.choice("UNIT:TEMPerature", "unit", "C F K")
        self.choice("[SENSe]:TEMPerature:TRANsducer:TYPE", "probe", " ".join(self.probes))
        self.switch("[SENSe]:VOLTage[:DC]:IMPedance:AUTO", "high_impedance")
        self.choice("TRIGger:SOURce", "trigger", "IMMediate")
        for word in ("SAMPle", "TRIGger"):
            self.number(f"{word}:COUNt", f"{word}_count", 1, 1, form="{:+.0f}")
        self.query("CONFigure", self._configuration)
        self.action("ABORt", lambda: None)

    def _define_function(self, function: str) -> None:
        def configure(given: Parameters) -> None:
            self.settings.update({"function": function, f"{function}_nplc": self.default_cycles})
            self.settings[f"{function}_auto"] = True
            if not given or given[0] in ("AUTO", "DEF"):
                return
            if function == TEMPERATURE:
                self.store("probe", scpi.choice(given[0], tuple(self.probes)))
            else:
                steps = self.ranges(function)
                asked = scpi.number(given[0], 0, steps[-1])
                self.store(f"{function}_range", next(step for step in steps if step >= asked))

        def measure(given: Parameters) -> str:
            configure(given)
            return self.number_form.format(self.read())

        self.command(f"CONFigure[:SCALar]:{function}", configure)
        self.command(f"MEASure[:SCALar]:{function}?", measure)

    def _configuration(self) -> str:
        function = self.settings["function"]
        span = self.settings.get(f"{function}_range", 1.0)
        return f'"{scpi.short(function).removesuffix("[:DC]")} {span:+.8E},{span * 1e-6:+.8E}"'


class Truevolt(ConfiguredMeter):
    """`THER` is a thermistor, and there are no thermocouples."""

    family = "keysight-34461a"
    identity_form = "Keysight Technologies,{model},SIM0000014,A.02.08-02.37-02.08-00.49-01-01"
    models = ("34461A", "34460A", "34465A")
    error_form = '{code:+d},"{text}"'
    cycles = (0.02, 0.2, 1, 10, 100)
    probes: ClassVar = {"FRTD": "rtd", "RTD": "rtd", "THERmistor": "thermistor"}

    def define(self) -> None:
        super().define()
        self.action("SYSTem:LOCal", lambda: None)


class Sdm3045x(ConfiguredMeter):
    """`THER` is a thermocouple."""

    family = "siglent-sdm3045x"
    identity_form = "Siglent Technologies,{model},SIM00000000015,5.01.01.06R1"
    models = ("SDM3045X", "SDM3055", "SDM3065X")
    volt_ranges = (0.6, 6, 60, 600, 1000)
    ohm_ranges = (6e2, 6e3, 6e4, 6e5, 6e6, 6e7, 1e8)
    cycles = (0.3, 1, 10)
    noise_of_range = 1e-5
    probes: ClassVar = {"THER": "thermocouple", "RTD": "rtd"}

    def ranges(self, function: str) -> tuple[float, ...]:
        if function == VOLTS and self.model != "SDM3045X":
            return (0.2, 2, 20, 200, 1000)
        return super().ranges(function)


class Dmm6500(Meter):
    """It has no `CONF` commands."""

    family = "keithley-dmm6500"
    identity_form = "KEITHLEY INSTRUMENTS,MODEL {model},SIM00016,1.7.3c"
    models = ("DMM6500",)
    one_connection = True
    error_form = ERROR_FORM
    number_form = "{:.6E}"
    default_cycles = 1
    probes: ClassVar = {
        "TCouple": "thermocouple",
        "THERmistor": "thermistor",
        "RTD": "rtd",
        "FRTD": "rtd",
        "TRTD": "rtd",
    }

    def define(self) -> None:
        super().define()
        functions = {VOLTS: "VOLT:DC", OHMS: "RES", FOUR_WIRE: "FRES", TEMPERATURE: "TEMP"}
        self.choice("[SENSe#]:FUNCtion[:ON]", "function", functions)
        self.query("*LANG", lambda: "SCPI")
        self.query("ROUTe:TERMinals", lambda: "FRON")
        node = "[SENSe#]:TEMPerature"
        self.choice(f"{node}:TRANsducer", "probe", " ".join(self.probes))
        self.choice(f"{node}:TCouple:TYPE", "couple", "K B E J N R S T")
        self.choice(f"{node}:TCouple:RJUNction:RSELect", "junction", "SIMulated")
        self.number(f"{node}:TCouple:RJUNction:SIMulated", "junction_c", 0, 65, 23)
        self.choice(f"{node}:RTD:FOUR|TWO|THRee", "rtd", "PT100 PT385 PT3916 D100 F100")
        self.choice(f"{node}:UNIT", "unit", "CELSius FAHRenheit KELVin")


class Dm3058(Meter):
    """Ranges are set by index, and `MEAS` both reads and configures."""

    family = "rigol-dm3058"
    identity_form = "Rigol Technologies,{model},SIM0000000017,01.01.00.02.03.01"
    models = ("DM3058", "DM3058E", "DM3068")
    transports = ("serial", "vxi11")
    serial_terminator = b"\r\n"
    volt_ranges = (0.2, 2, 20, 200, 1000)
    ohm_ranges = (2e2, 2e3, 2e4, 2e5, 1e6, 1e7, 1e8)
    noise_of_range = 5e-6
    _RATES: ClassVar = {"S": 20, "M": 2.5, "F": 0.4}

    def define(self) -> None:
        names = {VOLTS: "DCV", OHMS: "2WR", FOUR_WIRE: "4WR"}
        self.defaults(function=VOLTS)
        self.choice("CMDSET", "dialect", "RIGOL")
        self.query("FUNCtion", lambda: names[self.settings["function"]])
        self.command("MEASure", self._set_ranging)
        for function in names:
            self._define_function(function)

    def store(self, name: str, value: Any) -> None:
        if name.endswith("_rate"):
            self.settings[name.replace("_rate", "_nplc")] = self._RATES[value]
        super().store(name, value)

    def _define_function(self, function: str) -> None:
        node, steps = function.replace("[:DC]", ":DC"), self.ranges(function)
        start = {"range": steps[2], "auto": True, "zero": False, "nplc": self._RATES["S"]}
        self.defaults(**{f"{function}_{name}": value for name, value in start.items()})

        def set_range(given: Parameters) -> None:
            index = int(scpi.number(scpi.one(given), 0, len(steps) - 1, 2))
            self.store(f"{function}_range", steps[index])

        def measure() -> str:
            self.store("function", function)
            text = f"{self.read():.6e}".replace(".", "," if "decimal-comma" in self.faults else ".")
            return f"#9{len(text):09d}{text}" if self.model == "DM3068" else text

        self.action(f"FUNCtion:{node}", lambda: self.store("function", function))
        self.command(f"MEASure:{node}", set_range)
        self.query(f"MEASure:{node}", measure)
        self.query(
            f"MEASure:{node}:RANGe", lambda: str(steps.index(self.settings[f"{function}_range"]))
        )
        self.choice(f"RATE:{node}", f"{function}_rate", " ".join(self._RATES))

    def _set_ranging(self, given: Parameters) -> None:
        if scpi.one(given) not in ("AUTO", "MANU"):
            raise Refusal(-224)
        self.settings[f"{self.settings['function']}_auto"] = given[0] == "AUTO"


class SerialThermometer(Meter):
    """A microcontroller that prints the temperature of a DS18B20 each second, and hears nothing."""

    family = "serial-thermometer"
    identity_form = "{model}"
    models = ("DS18B20",)
    transports = ("serial", "socket")
    speaks_unasked = True
    error_form = None
    STEP_C, EVERY_S, DISCONNECTED_C = 0.0625, 1.0, -127.0
    _spoke_s = -math.inf

    def define(self) -> None:
        pass

    def respond(self, message: str) -> str | None:
        return None

    def unasked(self) -> str | None:
        if self.plant.time_s < self._spoke_s + self.EVERY_S - 1e-6:
            return None
        self._spoke_s = self.plant.time_s
        celsius = round(self.plant.history[-1].temperature_c / self.STEP_C) * self.STEP_C
        celsius = self.distorted("voltage", celsius)
        return f"{self.DISCONNECTED_C if 'lost-sensor' in self.faults else celsius:.2f}\r\n"
