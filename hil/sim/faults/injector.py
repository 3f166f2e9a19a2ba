"""Bring faults about at their times, and end them."""

import math
from collections.abc import Mapping

from hil.errors import InputError
from hil.files.words import quote
from hil.sim.faults.fault import Fault
from hil.sim.faults.kinds import FAULTS
from hil.sim.instruments.instrument import Instrument
from hil.sim.plant import Plant


class Injector:
    """The faults of one bench."""

    def __init__(self, plant: Plant, instruments: Mapping[str, Instrument]) -> None:
        self._plant, self._instruments = plant, instruments
        self._waiting: list[tuple[Fault, Instrument | None]] = []
        self.has_faults = False
        plant.on_switch = self._output_went_on

    def possible(self) -> list[tuple[str, str | None]]:
        return [(kind, label) for kind in FAULTS for label in self._labels(kind)]

    def add(self, fault: Fault | str) -> None:
        """Schedule a fault, or refuse one that cannot happen on this bench."""
        fault = Fault.parse(fault) if isinstance(fault, str) else fault
        labels, outputs = self._labels(fault.kind), self._plant.record.on
        if not labels:
            raise InputError(f"No instrument of this bench can have {fault.kind}. Choose others.")
        if fault.label not in (None, *labels):
            remedy = f"Choose from {', '.join(map(str, labels))}" if labels[0] else "Leave it out"
            raise InputError(f"{fault.kind} cannot strike {quote(fault.label)} here. {remedy}.")
        if fault.after is not None and fault.after not in outputs:
            raise InputError(
                f"{fault.kind}: {quote(fault.after)} has no output to wait for. "
                f"Choose from {', '.join(outputs)}."
            )
        label = fault.label or next((x for x in (fault.after, "load") if x in labels), labels[0])
        instrument = self._instruments[label] if label else None
        self.has_faults = True
        if fault.after is None:
            self._schedule(fault, instrument)
        else:
            self._waiting.append((fault, instrument))

    def _labels(self, kind: str) -> list[str | None]:
        applies = FAULTS[kind].applies
        if applies is None:
            return [None]
        return [label for label, instrument in self._instruments.items() if applies(instrument)]

    def _output_went_on(self, label: str) -> None:
        for fault, instrument in self._waiting:
            if fault.after == label:
                self._schedule(fault, instrument)
        self._waiting = [entry for entry in self._waiting if entry[0].after != label]

    def _schedule(self, fault: Fault, instrument: Instrument | None) -> None:
        plant = self._plant
        plant.schedule(plant.time_s + fault.at_s, lambda: self._begin(fault, instrument))

    def _begin(self, fault: Fault, instrument: Instrument | None) -> None:
        plant, kind = self._plant, FAULTS[fault.kind]
        value = (kind.value or 0.0) if fault.value is None else fault.value
        duration_s = kind.duration_s if fault.duration_s is None else fault.duration_s
        plant.record.add_fault(fault.kind, instrument.label if instrument else None)
        if kind.strike:
            kind.strike(instrument or plant, value, duration_s)
        elif instrument:
            instrument.faults[fault.kind] = value
        self._take_effect(instrument)
        if duration_s < math.inf:
            plant.schedule(plant.time_s + duration_s, lambda: self._end(fault, instrument))

    def _end(self, fault: Fault, instrument: Instrument | None) -> None:
        if instrument:
            instrument.faults.pop(fault.kind, None)
        if heal := FAULTS[fault.kind].heal:
            heal(instrument or self._plant)
        self._take_effect(instrument)

    def _take_effect(self, instrument: Instrument | None) -> None:
        if instrument:
            instrument.changed("fault")
        else:
            self._plant.rewired()
