# mypy: disable-error-code="name-defined, call-arg"
"""On-board logic analyser: a spare state machine samples eight pins, and DMA stores them."""

import rp2
from machine import Pin

from balancer.gates.timing import CLOCK_HZ
from balancer.native import const, micropython, ptr8

SAMPLES = const(73_728)  # 23 ZCS cycles at 16 ns
_MACHINE = const(4)  # PIO1, state machine 0
_DREQ_PIO1_RX0 = const(12)
_CHANGES_PER_REPLY = const(48)
_SAMPLES_PER_REPLY = const(16_384)  # keeps a command to a few milliseconds


@rp2.asm_pio(in_shiftdir=rp2.PIO.SHIFT_RIGHT, autopush=True, push_thresh=32, fifo_join=rp2.PIO.JOIN_RX)
def sampler_program() -> None:
    in_(pins, 8)  # noqa: F821 - one sample a clock


class Analyser:
    def __init__(self) -> None:
        self.armed = False
        self._samples = bytearray()  # taken from the heap on first use, and kept
        self._machine = rp2.StateMachine(_MACHINE)
        self._dma = rp2.DMA()

    def arm(self, first_gpio: int, clocks_per_sample: int) -> None:
        self._machine.active(0)
        self._dma.active(0)
        if not self._samples:
            self._samples = bytearray(SAMPLES)
        # Rounding the rate down gives a whole divider, for the dividers that the command allows.
        self._machine.init(sampler_program, freq=CLOCK_HZ // clocks_per_sample, in_base=Pin(first_gpio))
        while self._machine.rx_fifo():
            self._machine.get()
        paced = self._dma.pack_ctrl(inc_read=False, treq_sel=_DREQ_PIO1_RX0)
        self._dma.config(
            read=self._machine, write=self._samples, count=SAMPLES // 4, ctrl=paced, trigger=True
        )
        self.armed = True

    def trigger(self) -> None:
        self.armed = False
        self._machine.active(1)

    def changes(self, start: int) -> "tuple[list[int], int] | None":
        """Sample numbers and levels, alternating, and where to go on from. None while it records."""
        if not self._samples:
            raise ValueError("nothing has been captured")
        if self._dma.active():
            return None
        self._machine.active(0)
        found: list[int] = []
        end = min(start + _SAMPLES_PER_REPLY, SAMPLES)
        index = _next_change(self._samples, start, end) if start else 0
        while index < end and len(found) < 2 * _CHANGES_PER_REPLY:
            found.append(index)
            found.append(self._samples[index])
            index = _next_change(self._samples, index + 1, end)
        return found, index


@micropython.viper
def _next_change(samples: ptr8, index: int, end: int) -> int:
    level = samples[index - 1]
    while index < end and samples[index] == level:
        index += 1
    return index
