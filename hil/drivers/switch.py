"""The output switch of one channel: all that is needed to make an instrument safe."""

import contextlib
import warnings

from hil.drivers.instrument import Identified, Instrument
from hil.drivers.tables import replies
from hil.drivers.tables.commands import Setting
from hil.drivers.tables.schema import DriverTable
from hil.drivers.transport.failures import Impostor, SettingRefused
from hil.drivers.transport.link import Link, LinkError
from hil.errors import HilWarning, InputError, InstrumentError


class Switch(Instrument):
    """Switches off, reads that back, and hands the instrument back to its user."""

    def __init__(self, found: Identified, channel: int = 1) -> None:
        super().__init__(found, channel)
        self._model = self.table.models[self.model]
        count = len(self._model.channels) or 1
        if not 1 <= channel <= count:
            usable = f"channels 1 to {count}" if count > 1 else "channel 1 only"
            raise InputError(
                f"{self.label}: the {self.model} has no channel {channel} that can be used. "
                f"It offers {usable}. Correct `channel` in the bench file."
            )
        output = self.table.output
        assert output  # the table's role demands it
        self._on_setting, self._off_setting = (
            Setting(send=send, ask=output.ask, bit=output.bit, expect=(state,))
            for send, state in ((output.enable, "ON"), (output.disable, "OFF"))
        )
        self._channel_changed = False
        """Another channel was found selected."""

    def is_on(self) -> bool:
        """Ask the instrument whether its output is on."""
        with self._lock:
            self._select()
            return self._mismatch(self._off_setting, {}) is not None

    def switch_off(self) -> None:
        """Switch off and read that back.

        The command is sent even if nothing can be read, and an output that stays on is set to its
        least current. Both still raise `InstrumentError`.
        """
        with self._lock:
            try:
                self._switch_off()
            except LinkError as error:
                switch_off_blind(self._link, self.table, self._channel, error)
                raise
            except InstrumentError:
                with contextlib.suppress(InstrumentError):
                    self._set_minimum_current()
                raise

    def release(self) -> None:
        """Disarm the watchdog and hand the panel back. Call it once the output is off."""
        with self._lock:
            if not self._panel_locked:
                return
            with contextlib.suppress(InstrumentError):  # being off is what matters
                try:
                    self._apply_all(self.table.release, {})
                except SettingRefused:
                    warnings.warn(
                        f"The {self.name} is off, but has not left the mode that hil put it in. "
                        "Disconnect the cell, and switch the instrument off and on.",
                        HilWarning,
                        stacklevel=2,
                    )
                self._go_local()

    def _switch_off(self) -> None:
        self._connect()
        try:
            if not self._remote:
                self._take_remote()
        except InstrumentError:
            self._select()
            self._apply(self._off_setting, {}, regain=False)
            if any(setting.protects for setting in self.table.remote):
                raise  # off, but not in a safe way
        else:
            self._select()
            self._apply(self._off_setting, {})

    def _set_minimum_current(self) -> None:
        """Set the least current. Its range is unknown here, so each range's least is tried."""
        min_a = [0.0]
        if channels := self._model.channels:
            ratings = channels[self._channel - 1]
            min_a = sorted(ratings.range_minima_a or [ratings.current_min_a], reverse=True)
        for setting in self._for_model(self.table.charge + self.table.discharge):
            if setting.send and setting.value_name == "current_a":
                for current_a in min_a:
                    self._write(self._fill(setting.send, {"current_a": current_a}))

    def _select(self) -> None:
        """Where commands act on a selected channel, make sure that it is still ours."""
        select = self.table.select
        if select is None:
            return
        for _ in range(3):
            if self._ask(select.ask, replies.number) == self._channel:
                return
            self._channel_changed = True
            self._write(self._fill(select.send))
        raise LinkError(self.label, f"{self.label} does not select channel {self._channel}.")

    def _regain_control(self) -> None:
        super()._regain_control()
        self._select()


def switch_off_blind(link: Link, table: DriverTable, channel: int, failure: LinkError) -> None:
    """After `failure`, send off all the same: an instrument that cannot answer may still obey."""
    if table.output and not isinstance(failure, Impostor):
        first = [setting.send for setting in table.remote if not setting.models]
        commands = [*first, table.select and table.select.send, table.output.disable]
        link.write_unconfirmed(command.format(channel=channel) for command in commands if command)
