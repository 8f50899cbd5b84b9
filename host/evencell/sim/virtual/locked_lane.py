"""Fast-forward for state machines that a wire locks together, where phase must survive a skip.

While the driver's table is skipped, the wire itself plays the measured edges. A listener may skip only
then. To resume, each executes its table again, unseen, from the table's top up to the present clock.
"""

from balancer.gates.timing import CLOCK_HZ
from evencell.sim.circuit import Circuit
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.virtual.dma import Channel, Dma
from evencell.sim.virtual.fast_forward import Lane
from evencell.sim.virtual.pio import NEVER, Pins, StateMachine
from evencell.sim.wire import Wire


class _Unseen:
    """Stands in for the pins, and keeps only the last write."""

    def __init__(self, pins: Pins) -> None:
        self.read = pins.read
        self.last: tuple[int, int, bool] | None = None

    def write(self, block: int, clock: int, mask: int, levels: int, directions: bool) -> None:
        self.last = (mask, levels, directions)


class _WireAsLoad(Circuit):
    def __init__(self, wire: Wire) -> None:
        super().__init__()
        self._wire = wire

    def average(self, first_gpio: int, time_s: float, pattern: GatePattern | None) -> None:
        if pattern:
            self._wire.repeat(round(time_s * CLOCK_HZ), pattern)
        else:
            self._wire.break_repeat(round(time_s * CLOCK_HZ))


class LockedLane(Lane):
    def __init__(
        self, machine: StateMachine, data: Channel, dma: Dma, circuit: Circuit, gpio: int, drives: bool
    ) -> None:
        super().__init__(machine, data, dma, circuit)
        self.gpio, self.drives = gpio, drives
        self._wires = circuit.wires
        self._finishing = False
        self.connect()

    def connect(self) -> None:
        self.wire = self._wires[self.gpio]
        if self.drives:
            self._circuit = _WireAsLoad(self.wire)

    def between_tables(self, clock: int, gates: int, may_skip: bool) -> None:
        super().between_tables(clock, gates, may_skip and (self.drives or self.wire.repeats))

    def finish(self) -> None:
        self._finishing = True
        super().finish()
        self._finishing = False

    def resume(self, clock: int) -> None:
        if not self.skipping or self._finishing:
            super().resume(clock)
            return
        self.catch_up(clock)
        machine, began = self.machine, self._table_began
        last_clock = min(clock, began + self.skipping.clocks - 1)
        super().resume(clock)
        pins = machine.block.pins
        machine.block.pins = unseen = _Unseen(pins)
        self.data.held = False
        self._dma.pump(began, self.data)
        machine.due = began
        while machine.due <= last_clock:
            machine.step()
        machine.block.pins = pins
        if unseen.last:
            pins.write(machine.block.index, clock, *unseen.last)

    def wake_at_next_edge(self, clock: int) -> None:
        """A wire that repeats by itself announces no edges."""
        if self.machine.polling and self.machine.due == NEVER and self.wire.repeats:
            self.machine.wake(self.wire.next_change(clock))
