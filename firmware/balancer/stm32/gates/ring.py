r"""Half-bridges whose edges can lie anywhere in their own half of a common period.

              0         rise      T/2            fall     T
    counter   . . . . . . . . up . ^ . down . . . . . . . .
    high      _____________../‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾\________      .. is the dead time
    low       ‾‾‾‾‾‾‾‾‾‾‾‾‾\_______________________../‾‾‾‾‾

These timers have one compare value for both directions. So at each turn of the counter, DMA preloads
the values for the half period after the next, from a ring of 16 periods: `rise`, then T - `fall`.
Whatever the ring holds, the dead-time generator keeps the two switches of a bridge apart.
"""

from array import array
from time import sleep_us

from machine import disable_irq, enable_irq, mem32
from uctypes import addressof

from balancer.native import const, micropython, ptr16
from balancer.stm32.clocks import RING_PERIODS, nearest_ns
from balancer.stm32.gates.timers import CHANNELS, TimerDriver, addresses
from balancer.stm32.registers import (
    CCR1,
    DCR,
    DIER,
    DMA2_HIFCR,
    DMA2_LIFCR,
    DMA2_STREAM1_BASE,
    DMA2_STREAM5_BASE,
    DMA_FLAGS_1_5,
    DMA_SXCR_CHSEL_POS,
    DMA_SXCR_CIRC,
    DMA_SXCR_DIR_0,
    DMA_SXCR_EN,
    DMA_SXCR_MINC,
    DMA_SXCR_MSIZE_0,
    DMA_SXCR_PL,
    DMA_SXCR_PSIZE_0,
    DMAR,
    RCC_AHB1ENR,
    RCC_AHB1ENR_DMA2EN,
    STREAM_CR,
    STREAM_M0AR,
    STREAM_NDTR,
    STREAM_PAR,
    TIM_DIER_UDE,
    TIM_OCMODE_PWM2,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PERIOD_ENTRIES = const(6)  # the rises of a timer's three channels, then their falls
RING_ENTRIES = const(96)

_AHEAD_PERIODS = const(3)  # the one that DMA is reading, and two in which the CPU gets ahead of it
_MOST_POLLS = const(200)  # in case the DMA has stopped
_PLAYING = DMA_SXCR_PL | DMA_SXCR_MSIZE_0 | DMA_SXCR_PSIZE_0 | DMA_SXCR_MINC | DMA_SXCR_CIRC | DMA_SXCR_DIR_0


class RingDriver(TimerDriver):
    """Each two gates are a bridge's high and low switch. Its first rise is at `entries[bridge]` of a table."""

    def __init__(
        self, gates: "dict[str, Any]", first_gpio: int, period_clocks: int, dead_clocks: int, lease_ms: int
    ) -> None:
        super().__init__(gates, first_gpio, period_clocks, dead_clocks, centred=True, lease_ms=lease_ms)
        slots = self.slots[::2]
        self.entries = array("i", [_entry(slot, 0) for slot in slots])
        for slot in slots:
            self.modes[slot] = TIM_OCMODE_PWM2
        # The heap is in SRAM1 and SRAM2, which DMA reaches. MicroPython keeps the CCM for its flash cache.
        self._table, self._ring = (array("H", [0] * RING_ENTRIES * len(self.timers)) for _ in range(2))
        self.lead_in: array[int] | None = None  # by slot: rises for the first period of each new table
        self._ahead_us = nearest_ns((_AHEAD_PERIODS - 1) * period_clocks) // 1000
        self._streams = [
            (addresses(DMA2_STREAM5_BASE, 4), DMA2_HIFCR, 6)
            if number == 1
            else (addresses(DMA2_STREAM1_BASE, 4), DMA2_LIFCR, 7)
            for number in self.numbers
        ]
        mem32[RCC_AHB1ENR] |= RCC_AHB1ENR_DMA2EN

    def next_table(self) -> "array[int]":
        """Fill it; it plays from the next start() or renew()."""
        return self._table

    def start(self) -> None:
        """With the ring's last period, as DMA then supplies its first."""
        self._stop_streams()
        self._copy(0, RING_PERIODS)
        for slot in range(len(self.compares)):
            rise = self._ring[_entry(slot, RING_PERIODS - 1)]
            self.compares[slot] = self.lead_in[slot] if self.lead_in else rise
        TimerDriver.start(self)  # super() would allocate

    def before_start(self) -> None:
        for index in range(len(self.timers)):
            timer = self.timers[index]
            stream, flags, channel = self._streams[index]
            self.preload_compares(index, self._ring, _entry(CHANNELS * index, RING_PERIODS - 1) + CHANNELS)
            mem32[flags] = DMA_FLAGS_1_5
            mem32[stream[STREAM_PAR]] = timer[DMAR]
            mem32[stream[STREAM_M0AR]] = addressof(self._ring) + 2 * RING_ENTRIES * index
            mem32[stream[STREAM_NDTR]] = RING_ENTRIES
            mem32[stream[STREAM_CR]] = channel << DMA_SXCR_CHSEL_POS | _PLAYING
            mem32[stream[STREAM_CR]] = channel << DMA_SXCR_CHSEL_POS | _PLAYING | DMA_SXCR_EN
            mem32[timer[DCR]] = (CHANNELS - 1) << 8 | CCR1
            mem32[timer[DIER]] = TIM_DIER_UDE

    def renew(self) -> bool:
        if self._table != self._ring:
            self._publish()
        for stream, _, _ in self._streams:
            if not mem32[stream[STREAM_CR]] & DMA_SXCR_EN:  # a bus error has stopped it
                return False
        return TimerDriver.renew(self)

    def _publish(self) -> None:
        """Ahead of the DMA and then behind it, so that the change comes once, between two periods."""
        interrupts = disable_irq()
        try:
            reading = self._reading()
            ahead = ((reading + _AHEAD_PERIODS) | 1) - reading  # an odd period, like the one that starts
            self._copy(reading + ahead, RING_PERIODS - ahead)
            for slot in range(len(self.compares) if self.lead_in else 0):
                self._ring[_entry(slot, reading + ahead)] = self.lead_in[slot]  # type: ignore[index]
            sleep_us(self._ahead_us)
            for _ in range(_MOST_POLLS):
                if (self._reading() - reading) % RING_PERIODS > ahead:
                    break
            self._copy(reading, ahead + 1)
        finally:
            enable_irq(interrupts)

    def _reading(self) -> int:
        return (RING_ENTRIES - mem32[self._streams[0][0][STREAM_NDTR]]) // PERIOD_ENTRIES

    @micropython.viper
    def _copy(self, first: int, count: int) -> object:
        table, ring, end = ptr16(self._table), ptr16(self._ring), int(len(self._ring))
        for period in range(first, first + count):
            at = PERIOD_ENTRIES * (period & (int(RING_PERIODS) - 1))
            while at < end:
                for entry in range(at, at + PERIOD_ENTRIES):
                    ring[entry] = table[entry]
                at += RING_ENTRIES

    def cut(self) -> None:
        TimerDriver.cut(self)
        self._stop_streams()

    def _stop_streams(self) -> None:
        for stream, _, _ in self._streams:
            mem32[stream[STREAM_CR]] &= ~DMA_SXCR_EN
            while mem32[stream[STREAM_CR]] & DMA_SXCR_EN:  # it finishes the transfer that is under way
                pass


def _entry(slot: int, period: int) -> int:
    """Where a channel's rise is."""
    return slot // CHANNELS * RING_ENTRIES + period % RING_PERIODS * PERIOD_ENTRIES + slot % CHANNELS
