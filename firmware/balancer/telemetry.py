"""The telemetry frame: packed on the board without allocating, unpacked on the host."""

import struct
from array import array

from balancer.faults import MAX_FAULTS
from balancer.native import const, micropython, ptr8, ptr16, ptr32
from balancer.protocol import HEADER_BYTES, TELEMETRY, VERSION, line_chars, write_line
from balancer.readings import TEMPERATURE_DK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from balancer.faults import Latch
    from balancer.readings import Readings

DROP = const(-1)

# seconds, milliseconds, state, flags, dropped frames, temperature, counts of cells, extras and faults
_HEAD = "<IHBBHHBBB"
_HEAD_END = const(19)

# Positions in the frame: first those of 16-bit fields, counted in words, then those of bytes.
_SEQ = const(1)
_SECONDS_LOW = const(2)
_SECONDS_HIGH = const(3)
_MILLISECONDS = const(4)
_DROPPED = const(6)
_TEMPERATURE = const(7)
_STATE = const(10)
_FLAGS = const(11)
_CELLS = const(16)
_EXTRAS = const(17)
_FAULTS = const(18)


class Telemetry:
    def __init__(self, readings: "Readings", flow: bytearray, extras: "array[int]", latch: "Latch") -> None:
        most_bytes = _HEAD_END + 3 * readings.cell_count + 4 * len(extras) + 2 * MAX_FAULTS
        frame = bytearray(most_bytes + 4)
        frame[0], frame[1], frame[_CELLS], frame[_EXTRAS] = (
            VERSION,
            TELEMETRY,
            readings.cell_count,
            len(extras),
        )
        self.line = bytearray(line_chars(most_bytes))
        self._counters = counters = array("H", [0] * 8)
        self._hot = (
            frame,
            counters,
            readings.summary,
            readings.cell_mv,
            flow,
            extras,
            latch,
            self.line,
            write_line,
        )

    def uptime_s(self) -> int:
        return self._counters[_SECONDS_HIGH] << 16 | self._counters[_SECONDS_LOW]

    @micropython.viper
    def pack(self, elapsed_ms: int, state: int, flags: int) -> int:
        """Write the next frame into `line` and return its length.

        With DROP as the state, only count the frame. It uses up its number, so the host sees the gap.
        """
        buffer, counter_array, summary, cell_array, flow_array, extra_array, latch, line, encode = self._hot
        frame, counters = ptr8(buffer), ptr16(counter_array)
        counters[_SEQ] = (counters[_SEQ] + 1) & 0xFFFF
        elapsed_ms += counters[_MILLISECONDS]
        while elapsed_ms >= 1000:
            elapsed_ms -= 1000
            counters[_SECONDS_LOW] = (counters[_SECONDS_LOW] + 1) & 0xFFFF
            if not counters[_SECONDS_LOW]:
                counters[_SECONDS_HIGH] = counters[_SECONDS_HIGH] + 1
        counters[_MILLISECONDS] = elapsed_ms
        if state == DROP:
            counters[_DROPPED] = (counters[_DROPPED] + 1) & 0xFFFF
            return 0

        counters[_TEMPERATURE] = ptr32(summary)[int(TEMPERATURE_DK)]
        for index in range(_SEQ, _TEMPERATURE + 1):
            frame[2 * index] = counters[index] & 0xFF
            frame[2 * index + 1] = counters[index] >> 8
        frame[_STATE] = state
        frame[_FLAGS] = flags
        frame[_FAULTS] = int(latch.count)
        end = _HEAD_END
        cell_mv, flow, extras = ptr32(cell_array), ptr8(flow_array), ptr32(extra_array)
        for index in range(frame[_CELLS]):
            value = cell_mv[index] if cell_mv[index] < 0xFFFF else 0xFFFF
            frame[end] = value & 0xFF
            frame[end + 1] = value >> 8
            frame[end + 2] = flow[index]
            end += 3
        for index in range(frame[_EXTRAS]):
            value = extras[index]
            frame[end] = value & 0xFF
            frame[end + 1] = value >> 8 & 0xFF
            frame[end + 2] = value >> 16 & 0xFF
            frame[end + 3] = value >> 24 & 0xFF
            end += 4
        for index in range(frame[_FAULTS]):
            value = ptr16(latch.entries)[index]
            frame[end] = value & 0xFF
            frame[end + 1] = value >> 8
            end += 2
        return int(encode(buffer, end, line))


def unpack(payload: bytes) -> "tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...], tuple[int, ...]]":
    """The head's first six fields; millivolts and flow, alternating; the extras; the faults."""
    head = struct.unpack_from(_HEAD, payload)
    cell_count, extra_count, fault_count = head[6:]
    layout = "<" + "HB" * cell_count + "i" * extra_count + "H" * fault_count
    values = struct.unpack_from(layout, payload, _HEAD_END - HEADER_BYTES)
    faults_at = 2 * cell_count + extra_count
    return head[:6], values[: 2 * cell_count], values[2 * cell_count : faults_at], values[faults_at:]
