"""Find whole, sound frames in a serial stream that may be split, merged or damaged."""

from hil.bms.protocol import Framing


class Deframer:
    """Takes bytes as they arrive. It keeps less than one frame of them."""

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._start, self._end = bytes.fromhex(framing.start), bytes.fromhex(framing.end)
        self._checksum_bytes = 1 if framing.checksum == "sum8" else 2
        self._pending = b""

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """Return the identifier and payload of each frame that `data` completes.

        A damaged length byte promises bytes that never come. So the search goes on behind an
        unfinished frame, and a sound one there ends the wait for it.
        """
        framing, stream, found = self._framing, self._pending + data, []
        unfinished: int | None = None
        position = used = 0
        while (position := stream.find(self._start, position)) >= 0:
            payload_at = position + framing.length_at + 1
            length = stream[payload_at - 1] if payload_at <= len(stream) else 0
            stop = payload_at + length + self._checksum_bytes + len(self._end)
            if stop > len(stream):
                unfinished = position if unfinished is None else unfinished
            elif self._is_sound(frame := stream[position:stop]):
                if framing.status_at is None or frame[framing.status_at] == 0:
                    found.append((frame[framing.id_at], stream[payload_at : payload_at + length]))
                position, used, unfinished = stop - 1, stop, None
            position += 1
        if unfinished is None:  # the last bytes may begin a start mark
            unfinished = max(len(stream) - len(self._start) + 1, used)
        self._pending = stream[unfinished:]
        return found

    def _is_sound(self, frame: bytes) -> bool:
        stop = len(frame) - len(self._end)
        checksum_at = stop - self._checksum_bytes
        total = sum(frame[self._framing.checksum_from : checksum_at])
        expected = total % 0x100 if self._framing.checksum == "sum8" else -total % 0x10000
        return frame.endswith(self._end) and int.from_bytes(frame[checksum_at:stop]) == expected
