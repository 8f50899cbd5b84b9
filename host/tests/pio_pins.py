"""A PIO program that is run without its board: its pins, its words and its state machine."""

import runpy
import sys
from types import SimpleNamespace

import pytest

from evencell.sim.virtual.guest import assembler
from evencell.sim.virtual.pio import NEVER, Block


class Pins:
    """Logs each change of the outputs in nanoseconds, and raises the fault input at a given clock."""

    def __init__(self, fault_gpio, fault_from=NEVER):
        self.changes, self._fault_gpio, self._fault_from = [(-8, 0)], fault_gpio, fault_from

    def read(self, clock):
        return (clock >= self._fault_from) << self._fault_gpio

    def write(self, block, clock, mask, levels, directions):
        if levels != self.changes[-1][1]:
            self.changes.append((8 * clock, levels))


def gate_module(name):
    """Its names. It is run afresh and not imported, so that no other test gets a module made with stand-ins."""
    constants = SimpleNamespace(OUT_LOW=2, OUT_HIGH=3, SHIFT_LEFT=0, SHIFT_RIGHT=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "rp2", SimpleNamespace(asm_pio=assembler.asm_pio, PIO=constants))
        patch.setitem(sys.modules, "uctypes", SimpleNamespace(addressof=id))
        return runpy.run_module(f"balancer.gates.{name}")


def play_as_loaded(simulation, words, pins):
    """Plays the words on a copy of the first state machine, as that board's firmware loaded and set it up."""
    loaded, block = simulation.chip.blocks[0], Block(0, pins)
    block.instructions = loaded.instructions
    machine = block.machines[0]
    kept = {key: value for key, value in vars(loaded.machines[0]).items() if isinstance(value, int)}
    vars(machine).update(kept, enabled=True, due=0)
    machine.tx.extend(words)
    while machine.due != NEVER:
        machine.step()
    return pins.changes
