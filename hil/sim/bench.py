"""Simulate a whole bench: a cell, its wiring, and instruments that clients can connect to."""

import os
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Self, Unpack

from hil.cell import Cell, load_cell
from hil.clock import Clock, VirtualClock
from hil.errors import InputError
from hil.sim.boards.board import SimBoard
from hil.sim.cell.model import SimCell, SimCellSource
from hil.sim.cell.record import Record
from hil.sim.cell.wear import Wear
from hil.sim.circuit import Circuit
from hil.sim.cutouts import Cutouts
from hil.sim.equip import describe, equip
from hil.sim.faults.fault import Fault
from hil.sim.faults.injector import Injector
from hil.sim.flaws import Flaws
from hil.sim.plant import Plant
from hil.sim.presets import SimOptions, choose_setup
from hil.sim.transport.server import Server


class SimBench:
    """A simulated cell and its instruments, served on this computer within a `with` block.

    Parameters
    ----------
    cell : path, name, Cell, mapping or CellModel
        What the cell is made from.
    clock : Clock, optional
        By default time is virtual: it passes only in `clock.sleep`, and takes no time to do so.
    preset : str
        The bench that `options` change. `hil sim --list` shows them.
    seed : int
        Chooses the noise. Other than 0, it gives a cell that is a few percent off its rating.
    start_soc : float
        The cell's true SOC at the start, 0 to 1.
    faults : iterable of str
        Faults to schedule, such as `late-reply on=load at=5`.
    real_cadence : bool, optional
        Whether a run reads this bench as often as a real one. Default: if it is flawed or faulty.
    **options
        Instruments, wiring, flaws and wear, such as `load="rigol-dl3000"`, `shared_ohm=0.06` or
        `ambient_c=5`. The manual's page on the simulator lists them.

    Raises
    ------
    InputError
        If the cell, the preset, an option or a fault cannot be used.
    """

    def __init__(
        self,
        cell: SimCellSource,
        clock: Clock | None = None,
        *,
        preset: str = "",
        seed: int = 0,
        start_soc: float = 0.5,
        faults: Iterable[Fault | str] = (),
        real_cadence: bool | None = None,
        **options: Unpack[SimOptions],
    ) -> None:
        self._setup = setup = choose_setup(preset, options)
        self.clock = clock or VirtualClock()
        wear = Wear(
            setup.capacity_factor,
            setup.resistance_factor,
            setup.fade_per_cycle,
            setup.resistance_growth_per_cycle,
        )
        self.cell = _make_cell(setup.pybamm, cell, start_soc, seed, setup.ambient_c, wear)
        circuit = Circuit(setup.shared_ohm, setup.sense_past_board)
        circuit.polarity = int(setup.has_cell)
        self._plant = Plant(self.cell, self.clock, circuit)
        levels = (setup.board_min_v, setup.board_max_v, setup.cutout_c)
        if any(level is not None for level in levels):
            self._plant.watchers.append(Cutouts(self._plant, *levels))
        # The bench of a resumed run, which starts from another SOC, must not repeat the noise.
        noise_seed = random.Random(f"{seed} {self.cell.soc}").getrandbits(64)
        self.instruments = equip(self._setup, self._plant, noise_seed)
        self._injector = Injector(self._plant, self.instruments)
        self._server = Server(self._plant, self._setup.reply_delay_s)
        on_terminal = setup.transport == "serial"
        self._board = SimBoard(setup.bms, self._plant, on_terminal) if setup.bms else None
        self._started, self._real_cadence = False, real_cadence
        self._flawed = any(level is not None for level in levels) or any(
            setup.flaws_of(role) != Flaws() for role in self._plant.record.on
        )
        for fault in [faults] if isinstance(faults, str | Fault) else faults:
            self._injector.add(fault)

    def start(self) -> Self:
        """Begin to serve.

        Returns
        -------
        SimBench
            This bench.

        Raises
        ------
        InputError
            If it has been started before.
        """
        if self._started:
            raise InputError("This simulated bench has been started before. Make a new one.")
        self._started = True
        try:
            for instrument in self.instruments.values():
                instrument.resource = self._server.listen(instrument)
            if self._board:
                self._board.start()
            self._server.start()
        except BaseException:
            self.stop()
            raise
        if isinstance(self.clock, VirtualClock):
            self.clock.before_jump.append(self._server.catch_up)
        return self

    def stop(self) -> None:
        """Close every connection. The record can still be read, and no longer changes."""
        with self._now():
            if (
                isinstance(self.clock, VirtualClock)
                and self._server.catch_up in self.clock.before_jump
            ):
                self.clock.before_jump.remove(self._server.catch_up)
        self._server.stop()
        if self._board:
            self._board.stop()

    def __enter__(self) -> Self:
        return self if self._server.serving else self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def bench(self) -> dict[str, Any]:
        """The contents of a bench file for these instruments."""
        if not self._started:
            raise InputError("The simulated bench has no addresses yet. Start it, or use `with`.")
        board = {"bms": self._board.entry} if self._board else {}
        return describe(self._setup, self.instruments) | board

    @property
    def eventful(self) -> bool:
        """Whether a run must read this bench as often as a real one.

        Unless `real_cadence` says otherwise, that is so with any flaw, cut-out or fault.
        """
        if self._real_cadence is not None:
            return self._real_cadence
        return self._flawed or self._injector.has_faults

    @property
    def record(self) -> Record:
        """A copy of the cell's own account, up to now."""
        with self._now():
            record = self._plant.record
            return replace(
                record, on=dict(record.on), switches=[*record.switches], faults=[*record.faults]
            )

    def true_soc(self) -> float:
        """Give the cell's true state of charge now.

        Returns
        -------
        float
            1 after the standard charge, and 0 at the lowest voltage at C/20.
        """
        if self.clock.virtual:  # the plant has been brought up to date by the last sleep
            return self.cell.soc
        with self._now():
            return self.cell.soc

    def watch(self, watcher: Callable[[Record], object]) -> None:
        """Call `watcher` with the cell's own record after every step of the simulation.

        Parameters
        ----------
        watcher : callable
            Gets the live record, so it must copy what it keeps. It may run in another thread.
        """
        with self._now():
            self._plant.watchers.append(partial(watcher, self._plant.record))

    def inject(self, fault: Fault | str) -> None:
        """Add a fault.

        Parameters
        ----------
        fault : str
            Such as `open-path at=10min`. Its time counts from now, and is 0 by default.

        Raises
        ------
        InputError
            If the fault is unknown, or cannot happen on this bench.
        """
        with self._now():
            self._injector.add(fault)
            if self._server.serving:
                self._server.catch_up(self.clock.now())

    def possible_faults(self) -> list[tuple[str, str | None]]:
        """List the faults that this bench can have.

        Returns
        -------
        list of (str, str or None)
            Each kind with each instrument's label that it can strike. The cell's label is None.
        """
        return self._injector.possible()

    @contextmanager
    def _now(self) -> Iterator[None]:
        with self._server.lock:
            if self._server.serving:
                self._server.catch_up(self.clock.now())
            yield


def _make_cell(
    pybamm: bool, source: SimCellSource, soc: float, seed: int, ambient_c: float, wear: Wear
) -> SimCell:
    if not pybamm:
        return SimCell(source, soc, seed, ambient_c, wear)
    from hil.sim.cell.electrochemical import PybammCell

    is_cell = isinstance(source, str | os.PathLike | Cell | Mapping)
    ratings = load_cell(source) if is_cell else source.cell  # type: ignore[arg-type, union-attr]
    return PybammCell(ratings, soc, seed, ambient_c, wear)
