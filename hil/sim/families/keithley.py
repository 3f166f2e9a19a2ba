"""Keithley 2400, 2450 and 2460 source-measure units."""

from typing import Any, ClassVar

from hil.sim.circuit import Drive
from hil.sim.instruments import scpi
from hil.sim.instruments.commands import Parameters
from hil.sim.instruments.power import PowerInstrument, Precision, Rating
from hil.sim.instruments.scpi import Refusal

ERROR_FORM = '{code},"{text};0;0 0"'
MEASURED = {"CURRent[:DC]": '"CURR:DC"', "VOLTage[:DC]": '"VOLT:DC"'}
PROTECTION_V = (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)
LEAST_LIMIT = 0.106
"""On a fixed range a 2450 raises a current limit to this share of the range."""


class SourceMeter(PowerInstrument):
    """A source of voltage or current, with a limit on the other. It sees the cell only while on."""

    role = "two_quadrant"
    one_connection = True
    number_form = "{:.6E}"
    refresh_s = 0.002
    settling_s = 0.001
    reads_while_off = False
    precision = Precision(1e-6, 1e-6, 3e-5, 3e-5)

    def drive(self) -> Drive | None:
        wired = self.wired
        if wired["terminals"] == "REAR":
            return None
        if wired["function"] == "VOLTage":
            volts, limit_a = wired["volts"], self.actual_a(wired["limit_a"])
            low_a, high_a = -limit_a, limit_a
        else:
            # A cell above the voltage limit is pulled down to it with all the current there is.
            volts, low_a, high_a = wired["limit_v"], -self.rating.amps, self.actual_a(wired["amps"])
        if wired["protection"] != "NONE":
            volts = min(volts, float(wired["protection"].removeprefix("PROT")))
        return Drive(self.actual_v(volts), low_a, high_a)


class Smu2450(SourceMeter):
    """Off is a 0 V source across the cell, unless high impedance is chosen for each function."""

    family = "keithley-2450"
    identity_form = "KEITHLEY INSTRUMENTS,MODEL {model},SIM00013,1.7.16a"
    models: ClassVar = {
        "2460": (Rating(10, 7.35, sense=True),),
        "2450": (Rating(21, 1.05, sense=True),),
    }
    error_form = ERROR_FORM

    def define(self) -> None:
        top_v, top_a = (105.0, 7.35) if self.model == "2460" else (210.0, 1.05)
        ranges = {
            "VOLTage": (0.2, 2, 7, 10, 20, 100) if top_a > 2 else (0.02, 0.2, 2, 20, 200),
            "CURRent": (1e-4, 1e-3, 0.01, 0.1, 1, 4, 5, 7)[: 8 if top_a > 2 else 5],
        }
        self._ranges = ranges
        self.choice("*LANG", "language", "SCPI TSP")
        self.switch("OUTPut#[:STATe]", "on")
        self.query("OUTPut#:INTerlock:TRIPped", lambda: "0")
        self.choice("ROUTe:TERMinals", "terminals", "FRONt REAR")
        self.choice("SOURce#:FUNCtion[:MODE]", "function", "VOLTage CURRent")
        self.choice("[SENSe#]:FUNCtion[:ON]", "measured", MEASURED)
        for word, name, top in (("VOLTage", "volts", top_v), ("CURRent", "amps", top_a)):
            source, sense, steps = f"SOURce#:{word}", f"[SENSe#]:{word}[:DC]", ranges[word]
            self.number(f"{source}[:LEVel][:IMMediate][:AMPLitude]", name, -top, top, 0)
            self.number(f"{source}:RANGe", f"{word}_range", 0, top, steps[0], steps=steps)
            self.switch(f"{source}:RANGe:AUTO", f"{word}_auto", default=True)
            self.switch(f"{source}:READ:BACK", f"{word}_readback", default=True)
            self.number(f"{source}:DELay", f"{word}_delay_s", 0, 10000)
            self.choice(f"OUTPut#:{word}[:DC]:SMODe", f"{word}_off", "NORMal HIMPedance ZERO GUARd")
            self.number(f"{sense}:NPLCycles", f"{word}_nplc", 0.01, 10, 1)
            self.number(
                f"{sense}:RANGe[:UPPer]", f"{word}_sense_range", 0, top, steps[0], steps=steps
            )
            self.switch(f"{sense}:RANGe:AUTO", f"{word}_sense_auto", default=True)
            self.switch(f"{sense}:AZERo[:STATe]", f"{word}_zero", default=True)
            self.switch(f"{sense}:RSENse", f"{word}_remote")
            self.command(f"MEASure:{word}[:DC]?", lambda given, w=word: self._read(given, w))  # type: ignore[misc]
        self.number("SOURce#:VOLTage:ILIMit[:LEVel]", "limit_a", 1e-9, top_a, 1.05e-4)
        self.number("SOURce#:CURRent:VLIMit[:LEVel]", "limit_v", 0.02, top_v, 21)
        self.query("SOURce#:VOLTage:ILIMit[:LEVel]:TRIPped", lambda: f"{self.limits_current():d}")
        self.query("SOURce#:CURRent:VLIMit[:LEVel]:TRIPped", self._at_voltage_limit)
        levels = " ".join(["NONE", *(f"PROT{volts}" for volts in PROTECTION_V)])
        self.choice("SOURce#:VOLTage:PROTection[:LEVel]", "protection", levels)
        self.command("READ|MEASure?", self._read)
        self.query("SYSTem:ERRor:COUNt", lambda: str(len(self.errors)))
        self.action("SYSTem:CLEar", self.errors.clear)

    def respond(self, message: str) -> str | None:
        if "wrong-language" in self.faults:
            if message.strip().upper() == "*LANG?":
                return "TSP\n"
            if not message.startswith("*"):
                return None
        return super().respond(message)

    def store(self, name: str, value: Any) -> None:
        wired, word = self.wired, {"volts": "VOLTage", "amps": "CURRent"}.get(name)
        if word and not wired[f"{word}_auto"] and abs(value) > 1.05 * wired[f"{word}_range"]:
            raise Refusal(-222)
        if name == "limit_a" and not wired["CURRent_sense_auto"]:
            value = max(value, LEAST_LIMIT * wired["CURRent_sense_range"])
        if name.endswith("_range"):
            wired[name.replace("_range", "_auto")] = False
        if name != "language":  # it changes at the next restart
            super().store(name, value)

    def senses(self) -> bool:
        return self.on and bool(self.wired[f"{self._measured}_remote"])

    def idle_drive(self) -> Drive | None:
        wired = self.wired
        if wired[f"{wired['function']}_off"] == "HIMPedance" or wired["terminals"] == "REAR":
            return None
        range_a = wired["CURRent_range"]
        if wired["function"] == "VOLTage" or wired["CURRent_auto"]:
            level_a = abs(wired["limit_a" if wired["function"] == "VOLTage" else "amps"])
            range_a = next((r for r in self._ranges["CURRent"] if 1.05 * r >= level_a), range_a)
        return Drive(0.0, -range_a / 10, range_a / 10)

    @property
    def _measured(self) -> str:
        return str(self.wired["measured"]).removesuffix("[:DC]")

    def _at_voltage_limit(self) -> str:
        drive = self.port.drive
        return f"{bool(self.on and drive and self.port.current_a < drive.high_a - 1e-6):d}"

    def _read(self, given: Parameters, word: str = "") -> str:
        wired = self.wired
        if not self.on and "mute-while-off" in self.faults:
            raise Refusal(803)
        if word:
            wired["measured"] = f"{word}[:DC]"
            self.changed("command")
        if given and given[0].strip("\"'") not in ("DEFBUFFER1", "DEFBUFFER2"):
            raise Refusal(-224)
        if not self.plant.clock.virtual:
            self.busy_s += wired[f"{self._measured}_nplc"] / 50
        values = {"VOLTage": self.voltage(), "CURRent": self.current()}
        source, measured = wired["function"], self._measured
        reading = values[measured]
        fixed = measured != source and not wired[f"{measured}_sense_auto"]
        if fixed and abs(reading) > 1.05 * wired[f"{measured}_sense_range"]:
            reading = scpi.OVERLOAD
        programmed = wired["volts" if source == "VOLTage" else "amps"]
        elements = {
            "READing": reading,
            "SOURce": values[source] if wired[f"{source}_readback"] else programmed,
            "RELative": self.plant.record.time_s,
        }
        asked = [scpi.choice(text, tuple(elements)) for text in given[1:]] or ["READing"]
        return ",".join(self.number_form.format(elements[name]) for name in asked)


class Smu2400(SourceMeter):
    """Its commands end in CR on the serial port, and a reading has five fields by default."""

    family = "keithley-2400"
    identity_form = (
        "KEITHLEY INSTRUMENTS INC.,MODEL {model},SIM0021,C30   Mar 17 2006 09:29:29/A02  /K/J"
    )
    models: ClassVar = {
        "2420": (Rating(21, 3.15, sense=True),),
        "2400": (Rating(21, 1.05, sense=True),),
    }
    transports = ("serial", "vxi11")  # the latter as behind a gateway to GPIB
    serial_terminator = b"\r"
    _ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
    _RESET_LIMIT_A = 1.05e-4

    def define(self) -> None:
        top_a = self.rating.amps
        self.defaults(protection="NONE", elements=self._ELEMENTS, measured=frozenset({"CURRent"}))
        self.switch("OUTPut[:STATe]", "on")
        self.choice("OUTPut:SMODe", "off_state", "NORMal HIMPedance ZERO GUARd")
        self.choice("ROUTe:TERMinals", "terminals", "FRONt REAR")
        self.switch("SYSTem:RSENse", "sense")
        self.choice("SOURce:FUNCtion[:MODE]", "function", "VOLTage CURRent")
        self.switch("SOURce:CLEar:AUTO", "auto_off")
        self.choice("[SENSe]:RESistance:MODE", "ohms_mode", "MANual AUTO")
        self.switch("[SENSe]:FUNCtion:CONCurrent", "concurrent", default=True)
        for word, name, top in (("VOLTage", "volts", 21), ("CURRent", "amps", top_a)):
            self.number(f"SOURce:{word}[:LEVel][:IMMediate][:AMPLitude]", name, -top, top, 0)
            self.choice(f"SOURce:{word}:MODE", f"{word}_mode", "FIXed LIST SWEep")
            self.switch(f"SOURce:{word}:RANGe:AUTO", f"{word}_auto", default=True)
            self.switch(f"[SENSe]:{word}[:DC]:RANGe:AUTO", f"{word}_sense_auto", default=True)
            self.number(f"[SENSe]:{word}[:DC]:NPLCycles", "nplc", 0.01, 10, 1)
            self.query(f"MEASure:{word}[:DC]", self._measure_afresh)
        sense = "[SENSe]:{}[:DC]:PROTection[:LEVel]"
        self.number(sense.format("CURRent"), "limit_a", 1e-9, top_a, self._RESET_LIMIT_A)
        self.number(sense.format("VOLTage"), "limit_v", 2e-4, 210, 21)
        for word in ("ARM", "TRIGger"):
            self.number(f"{word}:COUNt", f"{word}_count", 1, 2500, form="{:.0f}")
        self.command("[SENSe]:FUNCtion[:ON]", self._enable)
        self.command("[SENSe]:FUNCtion:STATe?", self._is_enabled)
        self.command("FORMat:ELEMents", self._choose_elements)
        self.query("FORMat:ELEMents", lambda: ",".join(map(scpi.short, self.wired["elements"])))
        self.query("READ", self._read)

    def respond(self, message: str) -> str | None:
        reply = super().respond(message)
        return reply and (reply[:-1] + "\r" if self.transport == "serial" else reply)

    def store(self, name: str, value: Any) -> None:
        if name == "function" and self.wired["ohms_mode"] == "AUTO":
            raise Refusal(-221)
        super().store(name, value)

    def senses(self) -> bool:
        return self.on and super().senses()

    def idle_drive(self) -> Drive | None:
        if self.wired["off_state"] == "HIMPedance" or self.wired["terminals"] == "REAR":
            return None
        limit_a = 0.005 * self.rating.amps  # a 0 V source, limited to 0.5 % of its range
        return Drive(0.0, -limit_a, limit_a)

    def _functions(self, given: Parameters) -> set[str]:
        return {scpi.choice(text, tuple(MEASURED)).removesuffix("[:DC]") for text in given}

    def _enable(self, given: Parameters) -> None:
        kept = self.wired["measured"] if self.wired["concurrent"] else frozenset()
        self.store("measured", kept | self._functions(given))

    def _is_enabled(self, given: Parameters) -> str:
        return f"{self._functions(given) <= self.wired['measured']:d}"

    def _choose_elements(self, given: Parameters) -> None:
        chosen = {scpi.choice(text, self._ELEMENTS) for text in given}
        self.store("elements", tuple(word for word in self._ELEMENTS if word in chosen))

    def _measure_afresh(self) -> str:
        self.wired.update(on=True, limit_a=self._RESET_LIMIT_A)
        self.changed("command")
        return self._read()

    def _read(self) -> str:
        wired = self.wired
        if not (self.on or wired["auto_off"]):
            raise Refusal(803)
        if not self.plant.clock.virtual:
            self.busy_s += len(wired["measured"]) * wired["nplc"] / 50
        values = {"RESistance": 9.91e37, "TIME": self.plant.record.time_s, "STATus": 0.0}
        for word, name, read in (
            ("VOLTage", "volts", self.voltage),
            ("CURRent", "amps", self.current),
        ):
            unmeasured = wired[name] if word == wired["function"] else 9.91e37
            values[word] = read() if word in wired["measured"] else unmeasured
        if wired["auto_off"]:
            wired["on"] = False
            self.changed("command")
        fields = [f"{values[word]:+.6E}" for word in wired["elements"]]
        return ",".join(fields * int(wired["ARM_count"] * wired["TRIGger_count"]))
