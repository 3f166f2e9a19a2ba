"""How each maker's board puts a reading into frames."""

import struct
from collections.abc import Callable

from hil.sim.boards.gauge import Reading


def _word(value: float, signed: bool = False) -> int:
    """The nearest number that sixteen bits hold, as an unsigned one."""
    low, high = (-0x8000, 0x7FFF) if signed else (0, 0xFFFF)
    return min(max(round(value), low), high) & 0xFFFF


def jbd(request: bytes, now: Reading) -> bytes:
    """Answer a JBD request to read register 3 or 4. Anything else gets the error status."""
    register, status, payload = request[2], 0, b""
    if request[1] != 0xA5 or register not in (3, 4):
        status = 0x80
    elif register == 3:
        amounts = (100 * now.voltage_v, 100 * now.soc * now.capacity_ah, 100 * now.capacity_ah)
        volts, left, whole = map(_word, amounts)
        payload = struct.pack(">4H10x", volts, _word(100 * now.current_a, True), left, whole)
        payload += bytes([0x80, round(100 * now.soc), 3, len(now.cells_v) % 256, 1])
        payload += struct.pack(">H", _word(10 * now.temperature_c + 2731))
    else:
        payload = b"".join(struct.pack(">H", _word(1000 * volts)) for volts in now.cells_v[:32])
    body = bytes([status, len(payload)]) + payload
    return bytes([0xDD, register]) + body + struct.pack(">HB", -sum(body) & 0xFFFF, 0x77)


def daly(request: bytes, now: Reading) -> bytes:
    """Answer a Daly request for the totals, the temperatures or the cells."""
    command, payloads = request[2], []
    if command == 0x90:
        words = (10 * now.voltage_v, 0, 10 * now.current_a + 30000, 1000 * now.soc)
        payloads = [struct.pack(">4H", *map(_word, words))]
    elif command == 0x92:
        payloads = [bytes([_word(now.temperature_c + 40) % 256, 1] * 2 + [0] * 4)]
    elif command == 0x95:
        cells = [*(_word(1000 * volts) for volts in now.cells_v[:48]), 0, 0]
        payloads = [
            struct.pack(">B3Hx", page + 1, *cells[3 * page : 3 * page + 3])
            for page in range(len(cells) // 3)
        ]
    frames = (bytes([0xA5, 1, command, 8]) + payload for payload in payloads)
    return b"".join(frame + bytes([sum(frame) % 256]) for frame in frames)


def pylontech(now: Reading) -> dict[int, bytes]:
    """The frames that a Pylontech battery sends to its inverter each second."""
    totals = (100 * now.voltage_v, 10 * now.current_a, 10 * now.temperature_c)
    return {
        0x355: struct.pack("<2H", round(100 * now.soc), 100),
        0x356: struct.pack("<3H", *(_word(value, signed=True) for value in totals)),
        0x35E: b"PYLON   ",
    }


def custom_can(now: Reading) -> dict[int, bytes]:
    """The frames of a board of no make, which `DBC` describes."""
    extremes = (1000 * min(now.cells_v), 1000 * max(now.cells_v))
    return {
        0x400: struct.pack(">HH", _word(1e4 * now.soc), _word(100 * (now.temperature_c + 273.15))),
        0x401: struct.pack("<Ii", round(1000 * abs(now.voltage_v)), round(1000 * now.current_a)),
        0x402: struct.pack("<2H", *map(_word, extremes)),
    }


DBC = """VERSION ""
BU_: BMS
BO_ 1024 Status: 4 BMS
 SG_ StateOfCharge : 7|16@0+ (0.01,0) [0|100] "%" BMS
 SG_ Temperature : 23|16@0+ (0.01,0) [0|400] "K" BMS
BO_ 1025 Pack: 8 BMS
 SG_ Voltage : 0|32@1+ (1,0) [0|0] "mV" BMS
 SG_ Current : 32|32@1- (0.001,0) [0|0] "A" BMS
BO_ 1026 Cells: 4 BMS
 SG_ Lowest : 0|16@1+ (0.001,0) [0|20] "V" BMS
 SG_ Highest : 16|16@1+ (0.001,0) [0|20] "V" BMS
"""
SIGNALS = {
    "soc": "Status.StateOfCharge",
    "temperature": "Status.Temperature",
    "voltage": "Pack.Voltage",
    "current": "Pack.Current",
    "cell_min": "Cells.Lowest",
    "cell_max": "Cells.Highest",
}

SERIAL: dict[str, tuple[bytes, int, Callable[[bytes, Reading], bytes]]] = {
    "jbd": (b"\xdd", 7, jbd),
    "daly": (b"\xa5", 13, daly),
}
"""For each serial protocol: the start and the length of a request, and how it is answered."""
CAN: dict[str, Callable[[Reading], dict[int, bytes]]] = {"pylontech": pylontech, "can": custom_can}
