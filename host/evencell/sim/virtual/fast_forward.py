"""Skips repeats of a gate table, so that a long run need not execute every switching cycle.

A table is first executed for real, by the PIO against the switching-level model, and its edges are
measured. While the DMA's list repeats that same table and nothing watches the pins, the power stage
then runs its averaged model of those edges, and the DMA's list pointer moves on by arithmetic.
"""

from dataclasses import dataclass

from balancer.gates.timing import CLOCK_HZ
from evencell.sim.circuit import Circuit
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.virtual.dma import READ_TRIGGER, Channel, Dma
from evencell.sim.virtual.guest.messages import DMA_BASE, SRAM_BASE
from evencell.sim.virtual.pio import NEVER, StateMachine

_WARM_UP_TABLES = 1  # the comparators' choices differ while the tank settles
_REMEASURE_AFTER_FITS = 4
_REMEASURE_AFTER_CLOCKS = 900 * CLOCK_HZ
_MOST_PATTERNS = 64


@dataclass
class _Measured:
    pattern: GatePattern
    clocks: int
    at: int


class Lane:
    """A state machine that is fed by a data channel, which a control channel restarts from a list."""

    def __init__(self, machine: StateMachine, data: Channel, dma: Dma, circuit: Circuit) -> None:
        self.machine = machine
        self.data = data
        self.due = NEVER  # when the run of identical tables that is being skipped ends
        self.skipping: _Measured | None = None
        self.edges: list[tuple[int, int]] | None = None  # clock and gates, while a table is measured
        self._control = dma.channels[data.chain_to]
        self._dma = dma
        self._circuit = circuit
        self._measured: dict[bytes, _Measured] = {}
        self._table = b""
        self._times_played = 0
        self._table_began = 0
        self._repeats = 0

    @staticmethod
    def fits(data: Channel, dma: Dma) -> bool:
        control = dma.channels[data.chain_to]
        restarts_it = control.write == DMA_BASE + 0x40 * data.index + READ_TRIGGER
        return data.request < 16 and not data.request & 4 and restarts_it and control.reload == 1

    def between_tables(self, clock: int, gates: int, may_skip: bool) -> None:
        """The state machine has finished one table and asks for the first word of the next."""
        if self.skipping:
            return
        if self.edges and self._times_played > _WARM_UP_TABLES:
            self._keep_measurement(clock, self.edges)
        self.edges = None
        if not self.data.held:
            self._table = b""
            return
        offset = self.data.read - SRAM_BASE
        table = bytes(self._dma.sram[offset : offset + 4 * self.data.count])
        self._times_played = self._times_played + 1 if table == self._table else 1
        self._table, self._table_began = table, clock
        known = self._measured.get(table)
        fresh = (
            known
            and known.pattern.fits < _REMEASURE_AFTER_FITS
            and clock - known.at < _REMEASURE_AFTER_CLOCKS
        )
        if known and fresh and may_skip:
            self.skipping = known
            self._circuit.average(self.machine.out_base, clock / CLOCK_HZ, known.pattern)
            self.plan()
        else:
            self.edges = [(clock, gates)] if may_skip else None
            self.data.held = False
            self._dma.pump(clock, self.data)

    def _keep_measurement(self, clock: int, edges: list[tuple[int, int]]) -> None:
        ends = [at for at, _ in edges[1:]] + [clock]
        steps = tuple((gates, (end - at) / CLOCK_HZ) for (at, gates), end in zip(edges, ends, strict=True))
        if len(self._measured) >= _MOST_PATTERNS:
            self._measured.clear()
        self._measured[self._table] = _Measured(GatePattern(steps), clock - edges[0][0], clock)

    def plan(self) -> None:
        """Count how often the list repeats the table, from where the control channel now points."""
        if self.skipping:
            sram, entry = self._dma.sram, self.data.read.to_bytes(4, "little")
            offset = self._control.read - SRAM_BASE
            if not sram.startswith(entry * self._repeats, offset):
                self._repeats = 0
            while sram.startswith(entry, offset + 4 * self._repeats):
                self._repeats += 1
            self.due = self._table_began + (1 + self._repeats) * self.skipping.clocks

    def catch_up(self, clock: int) -> None:
        if self.skipping:
            tables = (min(clock, self.due - 1) - self._table_began) // self.skipping.clocks
            self._table_began += tables * self.skipping.clocks
            self._control.read += 4 * tables

    def finish(self) -> None:
        """The last skipped table has ended."""
        clock = self.due
        self.resume(clock)
        self.data.busy = self.data.held = False
        self._dma.chain(clock, self.data)

    def resume(self, clock: int) -> None:
        """Go back to real execution now, from the top of the table."""
        self.edges = None
        self._table = b""
        if self.skipping:
            self.catch_up(clock)
            self.skipping, self.due = None, NEVER
            self._circuit.average(self.machine.out_base, clock / CLOCK_HZ, None)
            self.machine.wake(clock)

    def forget(self) -> None:
        self._measured.clear()
