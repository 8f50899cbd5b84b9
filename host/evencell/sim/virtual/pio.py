"""An RP2040 PIO state machine, exact to the clock (datasheet 3.4). A counted delay loop takes one step."""

from typing import Protocol

from evencell.sim.virtual.shifter import WORD, Shifter

NEVER = 1 << 62
_JMP, _WAIT, _IN, _OUT, _PUSH_PULL, _MOV, _IRQ, _SET = range(8)
_PINS, _X, _Y, _NULL, _PINDIRS, _PC, _ISR, _OSR = range(8)
_MOV_EXEC, _OUT_EXEC = 4, 7

# An instruction's kind, its destination or condition, its operand, that many ones, its clocks, and the next address.
Decoded = tuple[int, int, int, int, int, int]


class Pins(Protocol):
    def read(self, clock: int) -> int: ...

    def write(self, block: int, clock: int, mask: int, levels: int, directions: bool) -> None: ...


class Turn:
    """Until when the machine that is executing has the pins and the DMA to itself. Waking another ends it."""

    def __init__(self) -> None:
        self.last_clock = 0


class Block:
    def __init__(self, index: int, pins: Pins, turn: Turn | None = None) -> None:
        self.index = index
        self.pins = pins
        self.turn = turn or Turn()
        self.instructions = [0] * 32
        self.irq_flags = 0
        self.machines = [StateMachine(self, number) for number in range(4)]


class StateMachine(Shifter):
    def __init__(self, block: Block, number: int) -> None:
        super().__init__()
        self.block = block
        self.number = number
        self.enabled = False
        self.due = NEVER  # the clock of its next instruction; NEVER while it is stalled or disabled
        self.polling = False  # stalled on a pin or an IRQ flag
        self.pc = 0
        self.configure(256, 31 << 12, 3 << 18, 0)
        self.restart()

    def configure(self, divider_q8: int, execctrl: int, shiftctrl: int, pinctrl: int) -> None:
        self.divider_q8, self._fraction_q8 = divider_q8, 0
        self.side_optional, self.side_directions = execctrl >> 30 & 1, bool(execctrl >> 29 & 1)
        self.jmp_pin = execctrl >> 24 & 31
        self.wrap_top, self.wrap_bottom = execctrl >> 12 & 31, execctrl >> 7 & 31
        self.side_count, self.side_base = pinctrl >> 29, pinctrl >> 10 & 31
        self.set_count, self.set_base = pinctrl >> 26 & 7, pinctrl >> 5 & 31
        self.out_count, self.out_base = pinctrl >> 20 & 63, pinctrl & 31
        self.in_base = pinctrl >> 15 & 31
        self.decoded_words: list[int] = []  # stretch.py keeps these two
        self.decoded: list[Decoded] = []
        self._configure_shifting(shiftctrl)

    def restart(self) -> None:
        self.isr = self.isr_bits = 0
        self.osr_bits = 32
        self.injected: int | None = None
        self._irq_raised = self.polling = False

    def wake(self, clock: int) -> None:
        if self.enabled and self.due == NEVER:
            self.due = clock
            self.block.turn.last_clock = -1

    def force(self, clock: int, word: int) -> None:
        """Execute an instruction from the CPU, as a write to SMx_INSTR does."""
        self.injected = word
        self.due = clock
        self.step()
        if not self.enabled:
            self.due = NEVER

    def step(self) -> None:
        clock, injected = self.due, self.injected
        word = self.block.instructions[self.pc] if injected is None else injected
        self.injected = None
        delay = word >> 8 & 31
        cycles = self._execute(clock, word, injected is None)
        if self.side_count:
            delay = self._side_set(clock, delay)
        if not cycles:
            self.injected, self.due = injected, NEVER
        elif self.divider_q8 == 256:
            self.due = min(clock + cycles * (1 + delay), NEVER)
        else:
            clocks, self._fraction_q8 = divmod(
                cycles * (1 + delay) * self.divider_q8 + self._fraction_q8, 256
            )
            self.due = min(clock + clocks, NEVER)

    def _side_set(self, clock: int, field: int) -> int:
        delay_bits = 5 - self.side_count
        if not self.side_optional or field & 16:
            count = self.side_count - self.side_optional
            self.write_pins(clock, self.side_base, count, field >> delay_bits, self.side_directions)
        return field & (1 << delay_bits) - 1

    def _execute(self, clock: int, word: int, from_memory: bool) -> int:
        """How many times the instruction ran: 0 for a stall, many for a loop onto itself."""
        opcode, field, operand = word >> 13, word >> 5 & 7, word & 31
        pc, times = self.pc, 1
        next_pc = pc if not from_memory else self.wrap_bottom if pc == self.wrap_top else pc + 1 & 31
        if opcode == _JMP:
            if operand == pc and from_memory and field in (0, 2, 4):
                if field == 0:
                    return NEVER
                times += self.x if field == 2 else self.y
                self._store(clock, field // 2, WORD, 32)
            elif self._condition(clock, field):
                next_pc = operand
        elif opcode == _OUT:
            if self.autopull and self.osr_bits >= self.pull_bits and not self._pull(clock):
                return 0
            value = self._shift_out(operand or 32)
            if field == _PC:
                next_pc = value & 31
            elif field == _OUT_EXEC:
                self.injected = value & 0xFFFF
            else:
                self._store(clock, field, value, operand or 32)
            if self.autopull and self.osr_bits >= self.pull_bits and self.tx:
                self._pull(clock)
        elif opcode == _SET:
            if field in (_PINS, _PINDIRS):
                self.write_pins(clock, self.set_base, self.set_count, operand, field == _PINDIRS)
            else:
                self._store(clock, field, operand, 0)
        elif opcode == _MOV:
            value = self.source(clock, operand & 7)
            value = value ^ WORD if operand & 8 else int(f"{value:032b}"[::-1], 2) if operand & 16 else value
            if field == _PC:
                next_pc = value & 31
            elif field == _MOV_EXEC:
                self.injected = value & 0xFFFF
            else:
                self._store(clock, field, value, 0)
        elif opcode == _IN:
            if not self._shift_in(clock, field, operand or 32):
                return 0
        elif opcode == _PUSH_PULL:
            if not self._push_or_pull(clock, field):
                return 0
        else:
            self.polling = not self._wait_or_irq(clock, opcode, field, operand)
            if self.polling:
                return 0
        self.pc = next_pc
        return times

    def _condition(self, clock: int, condition: int) -> bool:
        if condition == 0:
            return True
        if condition in (1, 3):
            return not (self.x if condition == 1 else self.y)
        if condition == 2:
            self.x = self.x - 1 & WORD
            return self.x != WORD
        if condition == 4:
            self.y = self.y - 1 & WORD
            return self.y != WORD
        if condition == 5:
            return self.x != self.y
        if condition == 6:
            return bool(self.block.pins.read(clock) >> self.jmp_pin & 1)
        return self.osr_bits < self.pull_bits

    def source(self, clock: int, source: int) -> int:
        if source == _PINS:
            levels = self.block.pins.read(clock)
            return (levels >> self.in_base | levels << 32 - self.in_base) & WORD
        # STATUS compares a FIFO level with N = 0, the only value that rp2.StateMachine sets.
        return (0, self.x, self.y, 0, 0, 0, self.isr, self.osr)[source]

    def _store(self, clock: int, destination: int, value: int, bits: int) -> None:
        if destination == _X:
            self.x = value
        elif destination == _Y:
            self.y = value
        elif destination in (_PINS, _PINDIRS):
            self.write_pins(clock, self.out_base, self.out_count, value, destination == _PINDIRS)
        elif destination == _ISR:
            self.isr, self.isr_bits = value, bits
        elif destination == _OSR:
            self.osr, self.osr_bits = value, 0

    def write_pins(self, clock: int, base: int, count: int, value: int, directions: bool) -> None:
        mask = (1 << count) - 1 << base
        self.block.pins.write(self.block.index, clock, mask, value << base & mask, directions)

    def _wait_or_irq(self, clock: int, opcode: int, field: int, index: int) -> bool:
        block = self.block
        flag = 1 << (index & 4 | index + self.number & 3 if index & 16 else index & 7)
        if opcode == _WAIT and field & 3 < 2:
            gpio = index + self.in_base * (field & 1) & 31
            return block.pins.read(clock) >> gpio & 1 == field >> 2
        before = block.irq_flags
        if opcode == _WAIT:
            done = bool(before & flag) == bool(field >> 2)
            block.irq_flags &= ~flag if done else -1
        elif field & 2:
            block.irq_flags, done = before & ~flag, True
        else:
            block.irq_flags |= 0 if self._irq_raised else flag
            done = not field & 1 or not block.irq_flags & flag
            self._irq_raised = not done
        if block.irq_flags != before:
            for machine in block.machines:
                if machine.polling:
                    machine.wake(clock + 1)
        return done
