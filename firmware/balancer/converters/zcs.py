"""The series-resonant balancer with polarity detection: one module for each pair of cells."""

from array import array

import rp2
from machine import Pin

from balancer.control.zcs import NONE_SAFE, PulseLadder
from balancer.faults import BOARD, COMPARATORS, FAULT_INPUT, LATE_TICK, NO_EFFECT, OVERCURRENT
from balancer.gates.feed import Feed
from balancer.gates.zcs import zcs_program
from balancer.gates.zcs_table import GATE_COUNT, PIN_NAMES, Sequence
from balancer.native import const, micropython, ptr8, ptr32
from balancer.protocol import GIVES, TAKES
from balancer.readings import HIGHEST_MV, LOWEST_MV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.faults import Latch
    from balancer.readings import Readings

_BUS_MV = const(0)
_PULSE_NS = const(1)
_FLOW_DEAD_BAND_MV = const(10)


class Converter:
    aux_names: "tuple[str, ...]" = ("bus_mv",)
    extra_names: "tuple[str, ...]" = ("bus_mv", "pulse_ns")

    def __init__(self, config: "dict[str, Any]") -> None:
        gates = config["gates"]
        tick_ms = config["tick_ms"]
        self.extras = array("i", [0, 0])
        self.flow = bytearray(config["cells"]["count"])
        self.probes = [(first, PIN_NAMES) for first in gates["module_gpios"]]
        self.feedback = [(first + PIN_NAMES.index("S58"), first + GATE_COUNT) for first in gates["module_gpios"]]
        self.running = self.settled = False

        self._ladder = PulseLadder(config)
        self._sequence = Sequence(gates, self._ladder.widths_ns)
        self._settling_ticks = -(-self._ladder.settling_cycles * 1000 // (gates["frequency_hz"] * tick_ms))
        self._soft_start_ticks = gates["soft_start_ms"] // tick_ms
        self._ticks_run = 0
        self._ticks_bus_low = 0
        self._level = NONE_SAFE
        self._safe_level = NONE_SAFE
        self._stopped = False
        self._refused = False

        self._fault_input = Pin(gates["fault_gpio"], Pin.IN, Pin.PULL_UP)  # a broken loop is a fault
        self._machines = []
        for index, first in enumerate(gates["module_gpios"]):
            out_plus = Pin(first + GATE_COUNT, Pin.IN, Pin.PULL_DOWN)
            Pin(first + GATE_COUNT + 1, Pin.IN, Pin.PULL_DOWN)
            machine = rp2.StateMachine(
                index, zcs_program, out_base=Pin(first), in_base=out_plus, jmp_pin=self._fault_input
            )
            self._machines.append(machine)
        self._feed = Feed(self._machines, self._sequence.table_words, self._sequence.table_clocks)

    def check(self, readings: "Readings", latch: "Latch") -> None:
        if self._fault_input.value():
            latch.add(FAULT_INPUT, BOARD)
        for machine in self._machines:
            if machine.rx_fifo():
                self._latch_trip(machine, latch)
        if self.running and self._feed.expired():
            latch.add(LATE_TICK, BOARD)
        if self._refused:
            self._refused = False
            latch.add(OVERCURRENT, readings.furthest_cell())
        if not readings.valid:
            return

        self.extras[_BUS_MV] = bus_mv = readings.aux[_BUS_MV]
        lowest_mv = readings.summary[LOWEST_MV]
        self._safe_level = self._ladder.widest_level(lowest_mv, readings.summary[HIGHEST_MV], bus_mv)
        if not self.running:
            return
        # A working module lifts the bus to half a cell's voltage, so a dead power stage shows quickly.
        if 4 * bus_mv >= lowest_mv:
            self._ticks_bus_low = 0
        elif self._ticks_bus_low < self._soft_start_ticks:
            self._ticks_bus_low += 1
        else:
            self._ticks_bus_low = 0
            latch.add(NO_EFFECT, readings.furthest_cell())

    def _latch_trip(self, machine: rp2.StateMachine, latch: "Latch") -> None:
        pins = machine.get()
        if pins < 3:  # an ordinary reading was left in ISR
            latch.add(FAULT_INPUT, BOARD)
        else:
            served_upper = pins >> (32 - GATE_COUNT) & 1  # S1, rotated from below the comparators
            latch.add(COMPARATORS, 2 * self._machines.index(machine) + 1 + served_upper)

    def run(self, readings: "Readings") -> None:
        if self._safe_level == NONE_SAFE:
            self.off()
            self._refused = True
            return
        # Narrow pulses first: they bring Cr to half the cell voltage, wherever it was left.
        self.settled = self._ticks_run >= self._settling_ticks
        level = self._safe_level if self.settled else 0
        if level != self._level:
            self._level = level
            self._sequence.write(self._feed.next_table(), level)
        if self.running:
            self._feed.renew()
        else:
            self._feed.start()
            self.running = True
            self._stopped = False
        self._ticks_run += 1
        self.extras[_PULSE_NS] = self._ladder.widths_ns[level]
        self._estimate_flow(readings.cell_mv, self.flow, 2 * readings.aux[_BUS_MV])

    def pause(self) -> None:
        self._feed.park()
        self.running = self.settled = False
        self._ticks_run = self.extras[_PULSE_NS] = 0

    def off(self) -> None:
        if not self._stopped:
            self._feed.stop()
            self.pause()
            for cell in range(len(self.flow)):
                self.flow[cell] = 0
            self._stopped = True

    @micropython.viper
    def _estimate_flow(self, cell_mv: ptr32, flow: ptr8, pivot_mv: int) -> object:
        for cell in range(int(len(self.flow))):  # noqa: RUF046 - viper needs the cast
            flow[cell] = 0
            if cell_mv[cell] > pivot_mv + _FLOW_DEAD_BAND_MV:
                flow[cell] = int(GIVES)
            elif cell_mv[cell] + _FLOW_DEAD_BAND_MV < pivot_mv:
                flow[cell] = int(TAKES)
