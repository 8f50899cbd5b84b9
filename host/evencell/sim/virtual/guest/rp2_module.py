"""`rp2`: programs and state machines. Its refusals follow ports/rp2 of MicroPython 1.25."""

from array import array
from errno import ENOMEM
from struct import pack

import channel
import messages as m
from assembler import PIOASMError, asm_pio  # noqa: F401 - part of the module
from dma import DMA  # noqa: F401

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine_module import Pin

_used_words = [0, 0]  # a mask of each block's instruction memory
_entry_points = [0] * 8
_enabled = [False] * 8


class PIO:
    IN_LOW, IN_HIGH, OUT_LOW, OUT_HIGH = range(4)
    SHIFT_LEFT, SHIFT_RIGHT = range(2)
    JOIN_NONE, JOIN_TX, JOIN_RX = range(3)

    def __init__(self, block: int) -> None:
        if block not in (0, 1):
            raise ValueError("invalid PIO")
        self._block = block

    def add_program(self, program: "list[Any]") -> None:
        length = len(program[0])
        for offset in range(32 - length, -1, -1):  # from the top, as the SDK does
            mask = (1 << length) - 1 << offset
            if not _used_words[self._block] & mask:
                _used_words[self._block] |= mask
                program[1 + self._block] = offset
                moved = array("H", [word if word >> 13 else word + offset for word in program[0]])
                channel.post(m.PIO_LOAD, self._block, offset, bytes(moved))
                return
        raise OSError(ENOMEM)


class StateMachine:
    def __init__(self, number: int, *program: "Any", **options: "Any") -> None:
        if not 0 <= number < 8:
            raise ValueError("invalid StateMachine")
        self._number = number
        self.fifo_address = m.PIO_BASES[number // 4] + 4 * (number % 4)
        if program:
            self.init(*program, **options)

    def init(
        self,
        program: "list[Any]",
        freq: int = -1,
        *,
        in_base: "Pin | None" = None,
        out_base: "Pin | None" = None,
        set_base: "Pin | None" = None,
        jmp_pin: "Pin | None" = None,
        sideset_base: "Pin | None" = None,
        push_thresh: "int | None" = None,
        pull_thresh: "int | None" = None,
    ) -> None:
        block = self._number // 4
        if program[1 + block] < 0:
            PIO(block).add_program(program)
        offset = _entry_points[self._number] = program[1 + block]
        divider_q8 = 256 if freq < 0 else channel.CLOCK_HZ * 256 // freq if freq else 65536 * 256
        if not 256 <= divider_q8 <= 65536 * 256:
            raise ValueError("freq out of range")
        self.active(0)

        execctrl = program[3] + (offset << 12) + (offset << 7) | (jmp_pin.gpio << 24 if jmp_pin else 0)
        shiftctrl = program[4]
        for threshold, shift in ((push_thresh, 20), (pull_thresh, 25)):
            if threshold is not None:
                shiftctrl = shiftctrl & ~(31 << shift) | threshold << shift
        pinctrl = in_base.gpio << 15 if in_base else 0
        if out_base:
            pinctrl |= out_base.gpio | self._claim_pins(out_base, program[5]) << 20
        if set_base:
            pinctrl |= set_base.gpio << 5 | self._claim_pins(set_base, program[6]) << 26
        if sideset_base:
            pinctrl |= (
                sideset_base.gpio << 10 | self._claim_pins(sideset_base, program[7]) + (execctrl >> 30) << 29
            )
        channel.post(m.SM_CONFIGURE, self._number, divider_q8, pack("<III", execctrl, shiftctrl, pinctrl))
        self.restart()

    def _claim_pins(self, base: "Pin", states: "Any") -> int:
        states = () if states is None else (states,) if isinstance(states, int) else states
        mask = (1 << len(states)) - 1 << base.gpio
        source = m.PIO0 + self._number // 4
        for request, bit in ((m.PIN_LEVELS, 0), (m.PIN_ENABLES, 1)):
            value = sum((state >> bit & 1) << base.gpio + index for index, state in enumerate(states))
            channel.post(request, mask, value, bytes([source]))
        channel.post(m.PIN_SELECT, mask, source)
        return len(states)

    def active(self, enabled: object = None) -> bool:
        if enabled is not None:
            _enabled[self._number] = bool(enabled)
            channel.post(m.SM_ENABLE, self._number, bool(enabled))
        return _enabled[self._number]

    def restart(self) -> None:
        channel.post(m.SM_RESTART, self._number)
        self.exec(_entry_points[self._number])  # a plain jump is its own address

    def exec(self, word: int) -> None:
        channel.post(m.SM_EXEC, self._number, word)

    def put(self, word: int) -> None:
        while channel.call(m.SM_PUT, self._number, word & 0xFFFFFFFF) < 0:
            channel.spend(10 * channel.CLOCKS_PER_US)

    def get(self) -> int:
        while (word := channel.call(m.SM_GET, self._number)) < 0:
            channel.spend(10 * channel.CLOCKS_PER_US)
        return word

    def tx_fifo(self) -> int:
        return channel.status()[self._number] & 15

    def rx_fifo(self) -> int:
        return channel.status()[self._number] >> 4
