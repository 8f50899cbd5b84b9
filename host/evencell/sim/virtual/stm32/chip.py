"""The STM32's pins, timers and DMA. The board's clock stays the RP2040's, and this counts 168 MHz ticks."""

from functools import partial

from balancer.gates.timing import CLOCK_HZ
from balancer.stm32.clocks import CLOCK_HZ as TICK_HZ
from evencell.errors import BoardError
from evencell.sim.circuit import Circuit
from evencell.sim.virtual.guest import messages as m
from evencell.sim.virtual.pio import NEVER
from evencell.sim.virtual.stm32.counter import Counter
from evencell.sim.virtual.stm32.pads import Pads
from evencell.sim.virtual.stm32.repeats import Repeat, Repeats
from evencell.sim.virtual.stm32.stream import SRAM_BYTES, Stream
from evencell.sim.virtual.stm32.timer import CNT, SMCR, TS, Timer

TRIGGER_TICKS = 4  # from one timer's TRGO to its effect in another; RM0090 gives no figure

_APB1RSTR, _APB2RSTR, _AHB1ENR, _APB1ENR, _APB2ENR = (
    0x40023800 + at for at in (0x20, 0x24, 0x30, 0x40, 0x44)
)
_DMA2_LIFCR, _DMA2_HIFCR, _PWR_CR, _IWDG_PR = 0x40026408, 0x4002640C, 0x40007000, 0x40003004
_FROM_TIM2 = 0x10  # ITR1, of both TIM1 and TIM8


class Stm32Chip:
    def __init__(self, circuit: Circuit, clock: int = 0) -> None:
        self.circuit = circuit
        self.due = NEVER  # in the board's clocks; nothing happens before it
        self.sram = bytearray(SRAM_BYTES)
        self.pads = Pads(circuit)
        self._triggers: list[tuple[int, int]] = []  # when each arrives, and from which timer
        self._timers = [Timer(n, partial(self._send_trigger, n), partial(self._request, n)) for n in (1, 8)]
        self._counter = Counter(partial(self._send_trigger, 2))
        tim1, tim8 = self._timers
        self._streams = {1: Stream(self.sram, tim1, m.TIM1, 6), 8: Stream(self.sram, tim8, m.TIM8, 7)}
        self._plain = dict.fromkeys(
            (_APB1RSTR, _APB2RSTR, _AHB1ENR, _APB1ENR, _APB2ENR, _DMA2_LIFCR, _DMA2_HIFCR, _PWR_CR, _IWDG_PR),
            0,
        )
        # Each block's address and size, and the register and the bit that give it its clock.
        self._blocks: list[tuple[int, int, Timer | Counter | Stream, int, int]] = [
            (m.TIM1, 0x50, tim1, _APB2ENR, 1),
            (m.TIM8, 0x50, tim8, _APB2ENR, 2),
            (m.TIM2, 0x50, self._counter, _APB1ENR, 1),
            (m.DMA2_STREAM5, 0x18, self._streams[1], _AHB1ENR, 1 << 22),
            (m.DMA2_STREAM1, 0x18, self._streams[8], _AHB1ENR, 1 << 22),
        ]
        self._repeats = Repeats()
        self._skipping: Repeat | None = None
        self._skipped_from = self._counted_to = 0
        self._disturbances = circuit.disturbances
        self._lines = 0
        if circuit.levels:
            circuit.drive(clock / CLOCK_HZ, 0)

    def power_down(self, clock: int) -> None:
        """It drives no wire that another board would miss."""

    def _block_at(self, address: int) -> tuple[Timer | Counter | Stream | None, int]:
        """A block without its clock reads as zero and ignores writes."""
        for base, size, block, register, bit in self._blocks:
            if 0 <= address - base < size:
                return block if self._plain[register] & bit else None, address - base
        raise BoardError(f"The firmware used {address:#010x}, where the virtual board has nothing.")

    def read_register(self, clock: int, address: int) -> int:
        if address in self._plain:
            return self._plain[address]
        if address not in m.STATUS_REGISTERS:
            self.interrupt(clock)
        block, offset = self._block_at(address)
        return block.read(_tick(clock), offset) if block else 0

    def write_register(self, clock: int, address: int, value: int) -> None:
        if self._skipping and address == m.TIM2 + CNT and not value:  # a renewal changes no edge
            self._count_skipped(_tick(clock))
            self._counter.write(_tick(clock), CNT, 0)
            self._replan()
            return
        self.interrupt(clock)
        if address in self._plain:
            self._plain[address] = value
            for number, timer in enumerate(self._timers):
                if address == _APB2RSTR and value >> number & 1:
                    timer.reset()
            if address == _APB1RSTR and value & 1:
                self._counter.reset()
        else:
            block, offset = self._block_at(address)
            if block:
                block.write(_tick(clock), offset, value)
        self._drive(_tick(clock), clock / CLOCK_HZ)
        self._replan()

    def read_pads(self, clock: int) -> int:
        return self.pads.read(self.circuit.sense(clock / CLOCK_HZ), self._outputs())

    def follow_pads(self, clock: int) -> None:
        """Call after interrupt() and a change to a pad, or to what the circuit drives."""
        sensed = self.circuit.sense(clock / CLOCK_HZ)
        for timer in self._timers:
            timer.set_break_input(_tick(clock), self.pads.break_input(timer.number, sensed))
        self._drive(_tick(clock), clock / CLOCK_HZ)
        self._replan()

    def _outputs(self) -> tuple[int, int]:
        return self._timers[0].outputs, self._timers[1].outputs

    def _first_gate(self) -> int:
        return max((self.pads.timer_lines & -self.pads.timer_lines).bit_length() - 1, 0)

    def _gates(self) -> int:
        return (self._lines & self.pads.timer_lines) >> self._first_gate()

    def _drive(self, tick: int, time_s: float) -> None:
        if (lines := self.pads.lines(self._outputs())) != self._lines:
            self._lines = lines
            self.circuit.drive(time_s, lines)
            self._repeats.note_edge(tick, self._gates())

    def _send_trigger(self, source: int, tick: int) -> None:
        self._triggers.append((tick + TRIGGER_TICKS, source))

    def _request(self, source: int, tick: int) -> None:
        if self._plain[_AHB1ENR] & 1 << 22:
            self._streams[source].serve(tick)

    def _next_tick(self) -> int:
        if self._skipping:
            return self._counted_to + self._counter.counts_left() * self._skipping.cycle_ticks
        return min(
            self._timers[0].due, self._timers[1].due, self._triggers[0][0] if self._triggers else NEVER
        )

    def _replan(self) -> None:
        tick = self._next_tick()
        self.due = NEVER if tick >= NEVER else -(-tick * CLOCK_HZ // TICK_HZ)

    def advance(self, clock: int, undisturbed_until: int = 0) -> None:
        if clock < self.due:
            return
        end = _tick(clock)
        while (tick := self._next_tick()) <= end:
            if self._skipping:
                self._resume(tick, tick / TICK_HZ)
                continue
            for timer in self._timers:
                if timer.due == tick:
                    timer.step()
            counted = False
            while self._triggers and self._triggers[0][0] == tick:
                counted |= self._deliver_trigger(tick, self._triggers.pop(0)[1])
            self._drive(tick, tick / TICK_HZ)
            if counted and self._counter.counts_left():
                self._try_skipping(tick)
        self._replan()

    def _deliver_trigger(self, tick: int, source: int) -> bool:
        if source != 2:
            return self._counter.count(tick, source)
        self._repeats.restart()
        for timer in self._timers:
            if timer.registers[SMCR] & TS == _FROM_TIM2:
                timer.trigger(tick)
        return False

    def _try_skipping(self, tick: int) -> None:
        if self.circuit.needs_every_edge():
            self._repeats.restart()
            return
        timers = [timer.state(tick) for timer in self._timers]
        state = (self.pads.timer_lines, *timers, *[stream.state() for stream in self._streams.values()])
        self._skipping = self._repeats.at_cycle(tick, self._gates(), state)
        self._skipped_from = self._counted_to = tick
        if self._skipping and self._skipping.pattern:
            self.circuit.average(self._first_gate(), tick / TICK_HZ, self._skipping.pattern)

    def _count_skipped(self, tick: int) -> None:
        assert self._skipping
        cycles = (tick - self._counted_to) // self._skipping.cycle_ticks
        self._counted_to += cycles * self._skipping.cycle_ticks
        self._counter.registers[CNT] += cycles

    def _resume(self, tick: int, time_s: float) -> None:
        """Go back to real execution, from the state in which the skipping began."""
        assert self._skipping
        self._count_skipped(tick)
        for timer in self._timers:
            timer.postpone(tick - self._skipped_from)
        self._triggers = [(at + tick - self._skipped_from, source) for at, source in self._triggers]
        if self._skipping.pattern:
            self.circuit.average(self._first_gate(), time_s, None)
        self._skipping = None

    def interrupt(self, clock: int) -> None:
        """Something is about to change, so execute every edge again until the state repeats."""
        self._repeats.restart()
        if self._skipping:
            self._resume(_tick(clock), clock / CLOCK_HZ)
            self._replan()

    def notice_outside(self, clock: int) -> None:
        disturbed = self.circuit.disturbances != self._disturbances
        self._disturbances = self.circuit.disturbances
        if disturbed or self.circuit.needs_every_edge():
            self.interrupt(clock)
        if disturbed:
            self.follow_pads(clock)

    def is_steady(self) -> bool:
        return not self.circuit.needs_every_edge() and (self._skipping is not None or self.due == NEVER)

    def is_playing(self) -> bool:
        return any(timer.can_drive() for timer in self._timers)


def _tick(clock: int) -> int:
    return clock * TICK_HZ // CLOCK_HZ
