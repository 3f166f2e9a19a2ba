"""Turn a frame's payload into readings in our units."""

import math
import struct
from collections.abc import Mapping

from hil.bms.protocol import Bits, BmsProtocol, Cells, Message, Signal, column_of

POSSIBLE = {"soc": (-0.2, 1.2), "temperature_c": (-80.0, 200.0), "current_a": (-5000.0, 5000.0)}
POSSIBLE_V = (0.0, 2000.0)
"""No battery reads outside these. A gauge may count a little past its ends."""
FINE_SOC_AGREES = 0.011
"""The coarse SOC has steps of 1 %, and may be rounded either way."""


class Decoder:
    """Decodes one board's frames.

    `scales` multiply the readings of a role, as -1 mends a current's sign; `cells` stands for
    every cell. `expected_v` settles a voltage scale on which makers differ.
    """

    def __init__(
        self,
        protocol: BmsProtocol,
        scales: Mapping[str, float] | None = None,
        expected_v: float | None = None,
    ) -> None:
        self._order, self._scales, self._expected_v = protocol.order, scales or {}, expected_v
        self._messages = {int(message.id, 16): message for message in protocol.messages}
        self.impossible: dict[str, float] = {}
        """For each column, the latest value that was dropped because no battery gives it."""

    @property
    def ids(self) -> set[int]:
        """The identifiers of the frames that hold readings."""
        return set(self._messages)

    def decode(self, frame_id: int, payload: bytes) -> dict[str, float]:
        """Return the readings in one frame, by column. What is absent or impossible is left out."""
        if (message := self._messages.get(frame_id)) is None:
            return {}
        readings = {}
        for role, value in self._values(message, payload).items():
            column = column_of(role)
            value *= self._scales.get("cells" if role.startswith("cell_") else role, 1.0)
            low, high = POSSIBLE.get(column, POSSIBLE_V)
            if low <= value <= high:
                readings[column] = value
            else:
                self.impossible[column] = value
        return readings

    def _values(self, message: Message, payload: bytes) -> dict[str, float]:
        found = {
            role: self._value(signal, payload, self._expected_v if role == "voltage" else None)
            for role, signal in message.signals.items()
        }
        if message.fine_soc and (coarse := found.get("soc")) is not None:
            fine = self._value(message.fine_soc, payload, coarse)
            if fine is not None and abs(fine - coarse) <= FINE_SOC_AGREES:
                found["soc"] = fine
        if message.cells:
            found |= self._cells(message.cells, payload)
        return {role: value for role, value in found.items() if value is not None}

    def _cells(self, cells: Cells, payload: bytes) -> dict[str, float | None]:
        count = cells.count or (len(payload) - cells.at) // cells.bytes
        page = 1 if cells.page_at is None else int.from_bytes(payload[cells.page_at :][:1])
        first = (page - 1) * count + 1
        return {
            f"cell_{first + index}": self._value(cells, payload[index * cells.bytes :], None)
            for index in range(count)
            if 0 < first + index < 1000
        }

    def _value(self, signal: Signal, payload: bytes, expected: float | None) -> float | None:
        if when := signal.when:
            selector = self._number(when, payload)
            if selector is None or not when.low <= selector <= when.high:
                return None
        number = self._number(signal, payload)
        if number is None or number in signal.missing or not math.isfinite(number):
            return None
        values = [number * scale + signal.offset for scale in signal.scale]
        return values[0] if expected is None else min(values, key=lambda v: abs(v - expected))

    def _number(self, bits: Bits, payload: bytes) -> float | None:
        if len(data := payload[bits.at : bits.at + bits.bytes]) < bits.bytes:
            return None
        width = bits.width
        number = (int.from_bytes(data, bits.order or self._order) >> bits.shift) % (1 << width)
        if bits.type == "float":
            code = ">f" if width == 32 else ">d"
            return float(struct.unpack(code, number.to_bytes(width // 8))[0])
        if bits.type == "signed" and number >> (width - 1):
            return number - (1 << width)
        return number
