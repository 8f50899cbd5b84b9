"""A PIO state machine's data path: its scratch and shift registers, and its two FIFOs (datasheet 3.5.4)."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

WORD = 0xFFFFFFFF


class Shifter(ABC):
    """A method that returns False has stalled."""

    def __init__(self) -> None:
        self.x = self.y = self.isr = self.osr = 0
        self.isr_bits, self.osr_bits = 0, 32  # shifted so far
        self.tx: deque[int] = deque()
        self.rx: deque[int] = deque()
        self.on_fifo: Callable[[int], None] = lambda clock: None  # a word left TX or entered RX
        self.on_starved: Callable[[int], None] = lambda clock: None  # last chance to fill TX before a stall

    @abstractmethod
    def source(self, clock: int, source: int) -> int:
        """What an IN or a MOV reads."""

    def _configure_shifting(self, shiftctrl: int) -> None:
        join_rx, join_tx = shiftctrl >> 31 & 1, shiftctrl >> 30 & 1
        self.tx_depth, self.rx_depth = 4 + 4 * (join_tx - join_rx), 4 + 4 * (join_rx - join_tx)
        self.pull_bits, self.push_bits = shiftctrl >> 25 & 31 or 32, shiftctrl >> 20 & 31 or 32
        self.out_right, self.in_right = shiftctrl >> 19 & 1, shiftctrl >> 18 & 1
        self.autopull, self.autopush = shiftctrl >> 17 & 1, shiftctrl >> 16 & 1
        self.tx.clear()
        self.rx.clear()

    def _shift_out(self, bits: int) -> int:
        self.osr_bits = min(self.osr_bits + bits, 32)
        if self.out_right:
            value, self.osr = self.osr & (1 << bits) - 1, self.osr >> bits
        else:
            value, self.osr = self.osr >> 32 - bits, self.osr << bits & WORD
        return value

    def _shift_in(self, clock: int, source: int, bits: int) -> bool:
        fills = self.autopush and self.isr_bits + bits >= self.push_bits
        if fills and len(self.rx) >= self.rx_depth:
            return False
        value = self.source(clock, source) & (1 << bits) - 1
        self.isr = self.isr >> bits | value << 32 - bits if self.in_right else self.isr << bits & WORD | value
        self.isr_bits = min(self.isr_bits + bits, 32)
        if fills:
            self._push(clock)
        return True

    def _push_or_pull(self, clock: int, flags: int) -> bool:
        conditional, blocking = flags & 2, flags & 1
        if not flags & 4:
            if (
                blocking
                and len(self.rx) >= self.rx_depth
                and not (conditional and self.isr_bits < self.push_bits)
            ):
                return False
            if not conditional or self.isr_bits >= self.push_bits:
                self._push(clock)
            return True
        if (conditional and self.osr_bits < self.pull_bits) or (self.autopull and not self.osr_bits):
            return True
        if blocking or self.tx:
            return self._pull(clock)
        self.osr, self.osr_bits = self.x, 0
        return True

    def _pull(self, clock: int) -> bool:
        if not self.tx:
            self.on_starved(clock)
            if not self.tx:
                return False
        self.osr, self.osr_bits = self.tx.popleft(), 0
        self.on_fifo(clock)
        return True

    def _push(self, clock: int) -> None:
        if len(self.rx) < self.rx_depth:
            self.rx.append(self.isr)
        self.isr = self.isr_bits = 0
        self.on_fifo(clock)
