"""Fills a logic analyser's buffer a stretch at a time. Sample by sample, a capture takes most of a second."""

import math

from balancer.gates.timing import CLOCK_HZ
from evencell.sim.circuit import COMPARATOR_DELAY_S, Circuit, PoweredCircuit
from evencell.sim.virtual.dma import INCREMENTS_AND_RING, INCREMENTS_WRITE, Dma
from evencell.sim.virtual.guest.messages import SRAM_BASE, SRAM_BYTES
from evencell.sim.virtual.pio import NEVER, StateMachine

_IN_PINS_8 = 0x4008


def is_sampler(machine: StateMachine) -> bool:
    """Its whole program is `in pins, 8`, and it is between two words."""
    return (
        machine.block.instructions[machine.pc] == _IN_PINS_8
        and not machine.isr_bits
        and machine.wrap_top == machine.wrap_bottom == machine.pc
        and (machine.autopush, machine.push_bits, machine.in_right) == (1, 32, 1)
        and not (machine.rx or machine.side_count or machine.divider_q8 & 255)
        and machine.injected is None
    )


def sample_until(machine: StateMachine, dma: Dma, circuit: Circuit, end: int) -> bool:
    """Take whole words of samples from before `end`, until when no pin is written. False if none were."""
    request = 8 * machine.block.index + 4 + machine.number
    step = machine.divider_q8 >> 8
    if end - machine.due < 8 * step or any(wire.repeats for wire in circuit.wires.values()):
        return False
    channel = next((each for each in dma.channels if each.busy and each.request == request), None)
    if channel is None or channel.held or channel.ctrl & INCREMENTS_AND_RING != INCREMENTS_WRITE:
        return False
    # The last word goes the usual way, which finishes the channel.
    words = min((end - machine.due) // (4 * step), channel.count - 1)
    offset = channel.write - SRAM_BASE
    if words < 1 or not 0 <= offset <= SRAM_BYTES - 4 * words:
        return False

    clock, left = machine.due, 4 * words
    while left:
        level = machine.source(clock, 0) & 0xFF
        # A wire shows an edge one clock after it, so the first sample stands alone.
        steady = 0 if clock == machine.due else _next_reading(circuit) - clock
        count = min(max(-(-steady // step), 1), left)
        dma.sram[offset : offset + count] = bytes([level]) * count
        offset, clock, left = offset + count, clock + count * step, left - count
    machine.due = clock
    channel.write += 4 * words
    channel.count -= words
    return True


def _next_reading(circuit: Circuit) -> int:
    """The clock until which the circuit's comparators keep their outputs."""
    if not isinstance(circuit, PoweredCircuit):
        return NEVER
    read_s = min([each.read_at_s for each in circuit.modules if each.comparator_count], default=math.inf)
    if read_s == math.inf:
        return NEVER
    return math.ceil((read_s + COMPARATOR_DELAY_S) * CLOCK_HZ - 0.01)
