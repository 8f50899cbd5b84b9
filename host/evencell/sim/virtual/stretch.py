"""Runs a state machine through a stretch of the instructions that gate programs are made of.

StateMachine.step() defines what each instruction does, and takes over at any that is not handled here. This is
the same with each word decoded once and the registers in local variables.
"""

from evencell.sim.virtual.pio import Decoded, StateMachine
from evencell.sim.virtual.shifter import WORD

_PINS, _X, _Y, _NULL, _PC, _ISR, _OSR = 0, 1, 2, 3, 5, 6, 7
_OUT, _JMP_X_DOWN, _JMP, _MOV, _SET, _PULL, _OTHER = range(7)
_ALWAYS, _X_ZERO, _X_DOWN, _Y_ZERO, _Y_DOWN, _X_NOT_Y, _PIN = range(7)
_BLOCKING_PULL = 0x80A0


def _decode(word: int, following: int) -> Decoded:
    opcode, field, operand, kind = word >> 13, word >> 5 & 7, word & 31, _OTHER
    if opcode == 0 and field <= _PIN and field != _Y_DOWN:
        kind = _JMP_X_DOWN if field == _X_DOWN else _JMP
    elif opcode == 3 and field in (_PINS, _X, _Y, _NULL, _PC, _ISR):
        kind, operand = _OUT, operand or 32
    elif opcode == 5 and field <= _Y and operand in (_X, _Y, _NULL, _ISR, _OSR):
        kind = _MOV
    elif opcode == 7 and field <= _Y:
        kind = _SET
    elif word & 0xE0FF == _BLOCKING_PULL:
        kind = _PULL
    return kind, field, operand, (1 << operand) - 1, 1 + (word >> 8 & 31), following


def _decode_program(machine: StateMachine) -> None:
    machine.decoded_words = words = list(machine.block.instructions)
    machine.decoded = [
        _decode(word, machine.wrap_bottom if pc == machine.wrap_top else pc + 1 & 31)
        for pc, word in enumerate(words)
    ]


def run_stretch(machine: StateMachine, last_clock: int) -> bool:
    """Execute what is due up to this clock. False if the next instruction needs step().

    Once its turn has ended, the machine goes on only while it touches nothing but its own registers.
    """
    if machine.side_count or machine.divider_q8 != 256 or not machine.out_right:
        return False
    if machine.injected is not None:
        return False
    block, tx = machine.block, machine.tx
    if machine.decoded_words != block.instructions:
        _decode_program(machine)
    program, turn, write, index = machine.decoded, block.turn, block.pins.write, block.index
    out_base, on_fifo = machine.out_base, machine.on_fifo
    out_mask = (1 << machine.out_count) - 1 << out_base
    refill_at = machine.pull_bits if machine.autopull else WORD
    began = clock = machine.due
    written = -1  # to the out pins; writing the same again changes nothing
    pc, x, y, osr, shifted = machine.pc, machine.x, machine.y, machine.osr, machine.osr_bits

    while clock <= last_clock:
        kind, field, operand, ones, clocks, following = program[pc]
        if kind == _OUT:
            after = shifted + operand
            if after > 32:
                after = 32
            if shifted >= refill_at or (clock > turn.last_clock and (field == _PINS or after >= refill_at)):
                break
            value, osr, shifted = osr & ones, osr >> operand, after
            if field == _PINS:
                if (levels := value << out_base & out_mask) != written:
                    write(index, clock, out_mask, written := levels, False)
            elif field == _X:
                x = value
            elif field == _PC:
                following = value & 31
            elif field == _Y:
                y = value
            elif field == _ISR:
                machine.isr, machine.isr_bits = value, operand
            if shifted >= refill_at and tx:
                osr, shifted = tx.popleft(), 0
                on_fifo(clock)
        elif kind == _JMP_X_DOWN:
            if operand == pc:
                clocks, x = clocks * (x + 1), WORD
            elif x:
                following, x = operand, x - 1
            else:
                x = WORD
        elif kind == _JMP:
            if field == _PIN:
                if clock > turn.last_clock:
                    break
                jumps = block.pins.read(clock) >> machine.jmp_pin & 1
            elif field == _ALWAYS:
                if operand == pc:
                    break
                jumps = True
            else:
                jumps = x != y if field == _X_NOT_Y else not (x if field == _X_ZERO else y)
            if jumps:
                following = operand
        elif kind == _PULL:
            if not tx or clock > turn.last_clock or machine.autopull:
                break
            osr, shifted = tx.popleft(), 0
            on_fifo(clock)
        elif kind == _OTHER:
            break
        else:
            value = operand if kind == _SET else (0, x, y, 0, 0, 0, machine.isr, osr)[operand]
            if field == _X:
                x = value
            elif field == _Y:
                y = value
            elif clock > turn.last_clock:
                break
            elif kind == _SET:
                machine.write_pins(clock, machine.set_base, machine.set_count, value, False)
                written = -1
            else:
                write(index, clock, out_mask, written := value << out_base & out_mask, False)
        pc = following
        clock += clocks

    machine.due, machine.pc, machine.x, machine.y = clock, pc, x, y
    machine.osr, machine.osr_bits = osr, shifted
    return clock != began
