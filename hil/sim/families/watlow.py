"""A thermal chamber with a Watlow F4T controller."""

from hil.sim.instruments import scpi
from hil.sim.instruments.commands import Parameters
from hil.sim.instruments.instrument import Instrument

COLDEST_C, HOTTEST_C = -40.0, 85.0


class F4t(Instrument):
    """It starts with its remote unit in Fahrenheit, whatever the panel shows."""

    family = "watlow-f4t"
    role = "chamber"
    identity_form = '"Watlow Electric","{model}",SIM18,"04.07.0012"'
    models = ("F4T",)
    transports = ("socket",)
    error_form = None
    gap_s = 0.05
    switch_words = ("OFF", "ON")

    def define(self) -> None:
        self.defaults(set_c=self.plant.cell.physics.ambient_c)
        self.choice("UNIT:TEMPerature", "unit", "F C")
        self.choice("UNIT:TEMPerature:DISPlay", "panel_unit", "C F")
        self.switch("OUTPut#[:STATe]", "event")
        self.command("SOURce:CLOop#:SPOint", self._set)
        self.query("SOURce:CLOop#:SPOint", lambda: self._shown(self.settings["set_c"]))
        self.query("SOURce:CLOop#:PVALue", self._measure)

    def changed(self, by: str) -> None:
        failed = "chamber-failure" in self.faults
        self.plant.air_target_c = self.plant.room_c if failed else self.settings["set_c"]

    def _set(self, given: Parameters) -> None:
        value = scpi.number(scpi.one(given), -1000, 1000)
        celsius = (value - 32) / 1.8 if self.settings["unit"] == "F" else value
        if not COLDEST_C <= celsius <= HOTTEST_C:
            raise scpi.Refusal(-222)
        self.store("set_c", celsius)

    def _measure(self) -> str:
        air_c = self.noise.gauss(self.plant.cell.physics.ambient_c, 0.03)
        return self._shown(self.distorted("voltage", air_c))

    def _shown(self, celsius: float) -> str:
        return f"{1.8 * celsius + 32 if self.settings['unit'] == 'F' else celsius:.2f}"
