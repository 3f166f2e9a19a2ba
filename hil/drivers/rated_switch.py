"""Inspect a power instrument without moving charge."""

from hil.drivers.instrument import Identified
from hil.drivers.switch import Switch
from hil.drivers.tables import replies
from hil.drivers.tables.commands import Setting
from hil.drivers.tables.schema import Ratings
from hil.errors import InputError, InstrumentError

_VOLTAGE_ERROR_V = 0.01


class RatedSwitch(Switch):
    """Ratings, accuracy, sense terminals, alarms and leftover modes."""

    def __init__(self, found: Identified, channel: int = 1, sense: bool = False) -> None:
        super().__init__(found, channel)
        table = self.table
        self.ratings = self._read_ratings()
        if sense and not self.ratings.sense:
            raise InputError(
                f"{self.label}: channel {channel} of the {self.model} has no remote sense. Remove "
                "`sense: true` from the bench file, and give `lead_resistance_ohm` instead."
            )
        self.step_v, self.step_a = self._model.step_v, self._model.step_a
        """The resolution of its settings."""
        self.sense, self.lead_resistance_ohm = sense, 0.0
        self.chooses_sense = self.ratings.sense and bool(table.sense.remote)
        """Whether a command, and not the wiring alone, decides where it measures."""
        self.current_tolerance_a = (
            table.current_error_a
            + table.current_error_of_rating * self.ratings.current_a
            + self.step_a
        )
        self.voltage_tolerance_v = (
            _VOLTAGE_ERROR_V + table.voltage_error_of_rating * self.ratings.voltage_v + self.step_v
        )

    def assume_wiring(self, sense: bool, lead_resistance_ohm: float) -> None:
        """Say where the next `prepare` is to measure, and for which leads a floor allows."""
        self.sense = sense
        self.lead_resistance_ohm = 0.0 if sense else lead_resistance_ohm

    def use_sense(self, remote: bool) -> None:
        """Measure at the sense terminals or at the power terminals, where there is a choice."""
        with self._lock:
            self._regain_control()
            if not self.chooses_sense:
                return
            settings = self._for_model(
                self.table.sense.remote if remote else self.table.sense.local
            )
            applied = (self._apply(setting, {}) for setting in settings)
            confirmed = [any(applied)] if self.table.sense.alternatives else list(applied)
            if remote and not any(confirmed):
                raise InstrumentError(
                    f"The {self.name} does not confirm remote sense. Remove `sense: true` from the "
                    "bench file, and give `lead_resistance_ohm` instead."
                )

    def senses_remotely(self) -> bool:
        """Ask whether it is set to measure at its sense terminals."""
        with self._lock:
            self._select()
            local = self._for_model(self.table.sense.local) if self.chooses_sense else []
            for setting in local:
                if self._mismatch(setting, {}) is not None:
                    return True
                if self.table.sense.alternatives and self._answers.get(setting.ask or "", True):
                    break
            return False

    def cautions(self) -> list[tuple[str, str]]:
        """List the weaknesses of its family that no command mends, each with its remedy."""
        return [(each.problem, each.remedy) for each in self.table.cautions]

    def leftovers(self) -> list[Setting]:
        """List the settings that would undo a mode or a trip that earlier use left behind."""
        table = self.table
        with self._lock:
            self._select()
            return [
                setting
                for setting in self._for_model(table.remote + table.prepare + table.clear)
                if setting.leftover and self._mismatch(setting, {}) is not None
            ]

    def alarms(self) -> list[str]:
        """Read its status word, and list what that says is wrong."""
        alarms = self.table.alarms
        if alarms is None:
            return []
        with self._lock:
            form = self.table.protocol.status
            word = self._ask_optional(alarms.ask, lambda reply: replies.status(reply, form)) or 0
        return [text for bit, text in alarms.bits.items() if word >> bit & 1]

    def trip_flags(self) -> list[str] | None:
        """Read the flags of the protections that latch. None if the instrument shows none."""
        with self._lock:
            flags = [each for each in self._for_model(self.table.clear) if each.leftover]
            tripped = [each.leftover or "" for each in flags if self._mismatch(each, {})]
            shown = any(self._answers.get(each.ask or "", True) for each in flags)
        return tripped if shown else None

    def offers(self) -> dict[str, bool]:
        """Ask, for each protection of its family, whether this unit's firmware has it."""
        table = self.table
        offered: dict[str, bool] = {}
        with self._lock:
            self._select()
            for setting in self._for_model(table.remote + table.prepare + table.discharge):
                if setting.protects and setting.ask and offered.get(setting.protects, True):
                    offered[setting.protects] = self._ask_optional(setting.ask, str) is not None
        return offered

    def _read_ratings(self) -> Ratings:
        channels, queries = self._model.channels, self.table.ratings
        if channels or queries is None:
            ratings = channels[self._channel - 1]
            power_w = min(ratings.power_w, ratings.voltage_v * ratings.current_a)
            return ratings.model_copy(update={"power_w": power_w})
        voltage_v, current_a, power_w = (
            self._ask(query, _positive)
            for query in (queries.voltage_v, queries.current_a, queries.power_w)
        )
        return Ratings(
            voltage_v=voltage_v, current_a=current_a, power_w=power_w, sense=queries.sense
        )


def _positive(reply: str) -> float:
    value = replies.number(reply)
    if not value > 0:
        raise ValueError("a rating")
    return value
