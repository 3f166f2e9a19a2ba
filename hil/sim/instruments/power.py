"""What supplies, loads and two-quadrant instruments share: an output, ratings and readings."""

import math
from typing import Any, ClassVar, NamedTuple

from hil.sim.circuit import Drive, Port
from hil.sim.flaws import Flaws
from hil.sim.instruments.instrument import Instrument
from hil.sim.plant import Plant


class Rating(NamedTuple):
    """Of one channel."""

    volts: float
    amps: float
    watts: float = math.inf
    sense: bool = False

    def covers(self, demand: "Rating") -> bool:
        return (
            self.volts >= demand.volts and self.amps >= demand.amps and self.watts >= demand.watts
        )


class Precision(NamedTuple):
    """Resolution, and the standard deviation of noise. Offsets are as large as the noise."""

    step_v: float
    step_a: float
    noise_v: float
    noise_a: float


GAIN_ERROR = 2e-4
NO_FLOOR_V = -1.0


class PowerInstrument(Instrument):
    """One channel is wired to the cell. The others have nothing on their terminals."""

    models: ClassVar[dict[str, tuple[Rating, ...]]]
    """Smallest first."""
    refresh_s: ClassVar[float] = 0.1
    """A new reading appears this often."""
    settling_s: ClassVar[float] = 0.02
    reads_while_off: ClassVar[bool] = True
    precision = Precision(1e-3, 1e-3, 4e-4, 4e-4)
    reply_step_a = 0.0
    """The last digit of its replies, if that is coarser than its precision."""
    flaws = Flaws()
    """Of this one instrument. `equip` sets them before it is switched on."""

    def __init__(
        self, label: str, model: str, plant: Plant, seed: int, demand: Rating, port: Port
    ) -> None:
        ratings = self.ratings(model)
        super().__init__(label, model, plant, seed, len(ratings))
        for channel, rating in zip(self.channels, ratings, strict=True):
            channel.update(max_v=rating.volts, max_a=rating.amps, max_w=rating.watts)
            channel["has_sense"] = rating.sense
        self.rating = max(
            ratings, key=lambda r: (r.volts >= demand.volts, min(r.amps, demand.amps))
        )
        self.channel = ratings.index(self.rating) + 1
        self.wired = self.channels[self.channel - 1]
        self.port, self.on, self.on_since_s, self.due_s = port, False, 0.0, math.inf
        port.sense_wired &= self.rating.sense
        self.defaults(on=False, sense=False, tripped="")
        self._errors = [self.calibration.uniform(-1, 1) for _ in range(6)]
        self._born_s, self._phase = plant.time_s, self.calibration.random()
        self._was_on = (math.inf, math.inf)
        """When the output last went on, and when it then went off."""
        self._conversion: tuple[int | None, float, float] = (None, 0.0, 0.0)
        plant.connect(label, self)

    @classmethod
    def ratings(cls, model: str) -> tuple[Rating, ...]:
        """Of each channel. Raises KeyError if the family has no such model."""
        return cls.models[model]

    @classmethod
    def model_for(cls, demand: Rating) -> str:
        """The smallest model that is large enough, or else the nearest."""
        return max(
            cls.models,
            key=lambda model: max(
                (r.covers(demand), r.volts >= demand.volts, min(r.amps, demand.amps))
                for r in cls.models[model]
            ),
        )

    def power_up(self) -> None:
        super().power_up()
        self.changed("fault")

    def drive(self) -> Drive | None:
        """What the wired channel does while it is on."""
        raise NotImplementedError

    def idle_drive(self) -> Drive | None:
        """What it does while it is off."""
        return None

    def protection(self, volts: float, amps: float) -> str:
        """The name of a protection that switches the output off now, if there is one."""
        return ""

    def deadline_s(self) -> float:
        """When `expire` is to be called."""
        return math.inf

    def expire(self) -> None:
        self.wired["on"] = False

    def store(self, name: str, value: Any) -> None:
        if name == "on" and not value and "stuck-on" in self.faults:
            return
        super().store(name, value)

    def changed(self, by: str) -> None:
        port, now_s = self.port, self.plant.time_s
        if switched := self.wired["on"] != self.on:
            self.on, self.on_since_s = self.wired["on"], now_s
            self._was_on = (now_s, math.inf) if self.on else (self._was_on[0], now_s)
        drive = self.drive() if self.on else self.idle_drive()
        if drive and (self.faults or self.flaws.least_ohm is not None):
            drive = self._flawed(drive)
        sense = port.sense
        if not self.senses():
            port.sense = "local"
        elif port.sense_wired and "open-sense" not in self.faults:
            port.sense = "remote"
        else:
            port.sense = "blind" if self.role == "load" else "low"
        if drive != port.drive or sense != port.sense:
            port.change(drive, now_s, self.settling_s)
        self.due_s = self.deadline_s()
        if switched:
            self.plant.switched(self.label, self.on, by)

    def senses(self) -> bool:
        """Whether the voltage is taken from the sense terminals."""
        return bool(self.wired["sense"])

    def supervise(self, node_v: float, sense_v: float) -> None:
        if self.due_s <= self.plant.time_s:
            self.due_s = self.deadline_s()  # it may have been put off since
            if "ignored-protection" in self.faults:
                self.due_s = math.inf
            elif self.due_s <= self.plant.time_s:
                self.expire()
                self.changed("protection")
        if self.on:
            amps = self.port.current_a
            volts = self.port.seen_v(node_v, sense_v, amps) + self.flaws.offset_v
            if (tripped := self.protection(volts, amps)) and not self._ignores(tripped):
                self.wired.update(on=False, tripped=tripped)
                self.changed("protection")

    def actual_v(self, setting_v: float) -> float:
        """What a voltage setting really gives."""
        error_v = self.flaws.setting_error_v - self.flaws.offset_v
        return setting_v + self._errors[4] * self.precision.noise_v + error_v

    def actual_a(self, setting_a: float) -> float:
        """What a current setting really gives."""
        step_a = self.precision.step_a
        return round(setting_a / step_a) * step_a * (1 + 2 * GAIN_ERROR * self._errors[5])

    def limits_current(self) -> bool:
        """Whether the addressed channel is in constant current."""
        drive, amps = self.port.drive, self.port.current_a
        if self.settings is not self.wired or not self.on or drive is None:
            return False
        return amps >= drive.high_a * 0.9999 > 0 or amps <= drive.low_a * 0.9999 < 0

    def voltage(self) -> float:
        """The addressed channel's latest reading."""
        if self.settings is not self.wired:
            return float(
                self.settings.get("volts", 0.0) * self.settings["on"] * (self.role != "load")
            )
        blind = not self.on and (not self.reads_while_off or "blind-while-off" in self.faults)
        return self.distorted("voltage", 0.0 if blind else self._convert()[1])

    def current(self) -> float:
        """The addressed channel's latest reading, in the instrument's own sign."""
        return self.distorted("current", self._convert()[2] if self.settings is self.wired else 0.0)

    def readings(self, header: str, form: str, power: str = "POWer") -> None:
        """Declare the usual queries for voltage, current and power."""
        self.query(f"{header}:VOLTage[:DC]", lambda: form.format(self.voltage()))
        self.query(f"{header}:CURRent[:DC]", lambda: form.format(self.current()))
        self.query(f"{header}:{power}[:DC]", lambda: form.format(self.voltage() * self.current()))

    def _flawed(self, drive: Drive) -> Drive:
        if (gain := self.faults.get("current-error")) is not None:
            drive = drive._replace(low_a=drive.low_a * gain, high_a=drive.high_a * gain)
        if "ignored-floor" in self.faults and drive.low_a < 0 and drive.high_a <= 0:
            drive = drive._replace(volts=NO_FLOOR_V)
        if self.flaws.least_ohm is not None:
            drive = drive._replace(least_ohm=max(drive.least_ohm, self.flaws.least_ohm))
        return drive

    def _ignores(self, tripped: str) -> bool:
        is_floor = tripped in ("end", "uvd", "uvp")
        return ("ignored-floor" if is_floor else "ignored-protection") in self.faults

    def _convert(self) -> tuple[int | None, float, float]:
        """Give the number of the latest frame, with its voltage and current."""
        refresh_s = self.flaws.refresh_s or self.refresh_s
        first_s = self._born_s + self._phase * refresh_s
        frame = math.floor((self.plant.time_s - first_s) / refresh_s)
        if frame != self._conversion[0]:
            self._conversion = (frame, *self._measure(first_s + frame * refresh_s))
        return self._conversion

    def _measure(self, frame_s: float) -> tuple[float, float]:
        plant, flaws, errors, gauss = self.plant, self.flaws, self._errors, self.noise.gauss
        taken_s = frame_s - flaws.lag_s
        point = plant.at(taken_s)
        amps = point.first_a if plant.powers[0] is self else point.current_a - point.first_a
        volts = self.port.seen_v(point.node_v, point.sense_v, amps)
        amps = -amps if self.role == "load" else amps
        step_v, step_a, noise_v, noise_a = self.precision
        volts = volts * (1 + GAIN_ERROR / 2 * errors[0]) + errors[1] * noise_v + flaws.offset_v
        amps = amps * (1 + GAIN_ERROR * errors[2]) + errors[3] * noise_a + flaws.offset_a
        volts = gauss(volts, noise_v if flaws.noise_v is None else flaws.noise_v)
        amps = gauss(amps, noise_a if flaws.noise_a is None else flaws.noise_a)
        if self.role != "two_quadrant" and not flaws.shows_negative:
            amps = max(amps, 0.0)
        was_off = not self._was_on[0] <= taken_s < self._was_on[1]
        if was_off and not self.reads_while_off and (flaws.offset_a or flaws.lag_s):
            return 0.0, 0.0  # so its offset cannot be measured with the output off
        step_v, step_a = flaws.step_v or step_v, flaws.step_a or step_a
        return round(volts / step_v) * step_v, round(amps / step_a) * step_a
