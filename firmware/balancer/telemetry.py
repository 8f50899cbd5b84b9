"""The telemetry frame: packed on the board without allocating, unpacked on the host."""

import struct

from balancer.faults import MAX_FAULTS
from balancer.native import const, micropython, ptr8, ptr16, ptr32
from balancer.protocol import HEADER_BYTES, TELEMETRY, VERSION, line_chars, write_line

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from balancer.faults import Latch
    from balancer.readings import Readings

# seconds, milliseconds, state, flags, dropped frames, temperature, counts of cells, extras and faults
_HEAD = "<IHBBHHBBB"
_HEAD_END = const(19)


class Telemetry:
    def __init__(self, readings: "Readings", flow: bytearray, extras: "array[int]", latch: "Latch") -> None:
        self._readings = readings
        self._flow = flow
        self._extras = extras
        self._latch = latch
        most_bytes = _HEAD_END + 3 * readings.cell_count + 4 * len(extras) + 2 * MAX_FAULTS
        self._frame = bytearray(most_bytes + 4)
        self._frame[0] = VERSION
        self._frame[1] = TELEMETRY
        self.line = bytearray(line_chars(most_bytes))
        self.seq = 0
        self.dropped = 0
        self.uptime_s = 0
        self._uptime_ms = 0

    def advance(self, elapsed_ms: int) -> None:
        """Start the next frame. Dropped ones use up their number too, so the host sees the gap."""
        self.seq = (self.seq + 1) & 0xFFFF
        elapsed_ms += self._uptime_ms
        self.uptime_s += elapsed_ms // 1000
        self._uptime_ms = elapsed_ms % 1000

    def pack(self, state: int, flags: int) -> int:
        """Write the frame into `line` and return its length."""
        self._pack_head(state, flags)
        return write_line(self._frame, self._pack_lists(), self.line)

    @micropython.viper
    def _pack_head(self, state: int, flags: int) -> object:
        frame = ptr8(self._frame)
        value = int(self.seq)
        frame[2] = value & 0xFF
        frame[3] = value >> 8
        value = int(self.uptime_s)
        for index in range(4):
            frame[4 + index] = value & 0xFF
            value >>= 8
        value = int(self._uptime_ms)
        frame[8] = value & 0xFF
        frame[9] = value >> 8
        frame[10] = state
        frame[11] = flags
        value = int(self.dropped)
        frame[12] = value & 0xFF
        frame[13] = value >> 8 & 0xFF
        value = int(self._readings.temperature_dk)
        frame[14] = value & 0xFF
        frame[15] = value >> 8

    @micropython.viper
    def _pack_lists(self) -> int:
        frame = ptr8(self._frame)
        frame[16] = int(len(self._flow))  # noqa: RUF046 - viper needs the cast
        frame[17] = int(len(self._extras))  # noqa: RUF046
        frame[18] = int(self._latch.count)
        end = _HEAD_END
        cell_mv = ptr32(self._readings.cell_mv)
        flow = ptr8(self._flow)
        for index in range(frame[16]):
            value = cell_mv[index]
            if value > 0xFFFF:
                value = 0xFFFF
            frame[end] = value & 0xFF
            frame[end + 1] = value >> 8
            frame[end + 2] = flow[index]
            end += 3
        extras = ptr32(self._extras)
        for index in range(frame[17]):
            value = extras[index]
            for _ in range(4):
                frame[end] = value & 0xFF
                value >>= 8
                end += 1
        faults = ptr16(self._latch.entries)
        for index in range(frame[18]):
            frame[end] = faults[index] & 0xFF
            frame[end + 1] = faults[index] >> 8
            end += 2
        return end


def unpack(payload: bytes) -> "tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...], tuple[int, ...]]":
    """The head's first six fields; millivolts and flow, alternating; the extras; the faults."""
    head = struct.unpack_from(_HEAD, payload)
    cell_count, extra_count, fault_count = head[6:]
    layout = "<" + "HB" * cell_count + "i" * extra_count + "H" * fault_count
    values = struct.unpack_from(layout, payload, _HEAD_END - HEADER_BYTES)
    faults_at = 2 * cell_count + extra_count
    return head[:6], values[: 2 * cell_count], values[2 * cell_count : faults_at], values[faults_at:]
