"""`pyb`, as far as the firmware uses it, after timer.c and pyb_can.c of MicroPython 1.25."""

from struct import calcsize, pack, unpack_from

import channel
import interrupts
import messages as m

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_APB1_HZ = 42_000_000
_EBUSY, _ETIMEDOUT = 16, 110


class Timer:
    """Only its update interrupt, which is a hard one."""

    def __init__(self, number: int, *, freq: int) -> None:
        if number not in (6, 7):
            raise ValueError("the virtual board lends only the basic timers, 6 and 7, to pyb.Timer")
        self._period_clocks = channel.CLOCK_HZ // freq

    def callback(self, handler: "Any") -> None:
        interrupts.every(self._period_clocks, handler and (lambda: handler(self)))


class CAN:
    NORMAL, MASK16 = 0, 0

    def __init__(self, bus: int, mode: int, **settings: "Any") -> None:
        if bus != 1:
            raise ValueError("the virtual board has only CAN(1)")
        self.init(mode, **settings)

    def init(
        self,
        mode: int,
        prescaler: int = 100,
        *,
        sjw: int = 1,
        bs1: int = 6,
        bs2: int = 8,
        auto_restart: bool = False,
    ) -> None:
        if mode != CAN.NORMAL or not auto_restart:
            raise ValueError("the virtual board's CAN has only its normal mode, with auto_restart")
        quanta = 3 + (bs1 - 1 & 15) + (bs2 - 1 & 7)
        channel.post(m.CAN_CALL, m.CAN_START, _APB1_HZ // (prescaler * quanta))

    def setfilter(self, bank: int, mode: int, fifo: int, params: "Any", *, rtr: "Any") -> None:
        if (bank, mode, fifo) != (0, CAN.MASK16, 0) or len(params) != 4:
            raise ValueError("CAN filter parameter error")
        remote = (bool(rtr[0]), True, bool(rtr[1]), True)
        words = [value << 5 | flag << 4 for value, flag in zip(params, remote)]
        channel.post(m.CAN_CALL, m.CAN_FILTER, 0, pack("<4H", *words))

    def state(self) -> int:
        channel.call(m.CAN_CALL, m.CAN_INFO)
        return channel.payload[0]

    def info(self, into: "list[int]") -> "list[int]":
        channel.call(m.CAN_CALL, m.CAN_INFO)
        _, into[0], into[1], into[5], into[6] = channel.payload
        return into

    def send(self, data: bytes, identifier: int) -> None:
        if len(data) > 8:
            raise ValueError("CAN data field too long")
        if not channel.call(m.CAN_CALL, m.CAN_SEND, identifier & 0x7FF, bytes(data)):
            raise OSError(_EBUSY)

    def recv(self, fifo: int, into: "list[Any]") -> "list[Any]":
        """The port resizes the view in place, which Python cannot."""
        if not isinstance(into[4], memoryview):
            raise TypeError
        channel.call(m.CAN_CALL, m.CAN_TAKE)
        if fifo or not channel.payload:
            channel.spend(5000 * channel.CLOCKS_PER_MS)
            raise OSError(_ETIMEDOUT)
        into[0], extended, remote = unpack_from(m.CAN_FRAME, channel.payload)
        into[1:5] = [
            bool(extended),
            bool(remote),
            0,
            memoryview(bytearray(channel.payload[calcsize(m.CAN_FRAME) :])),
        ]
        return into
