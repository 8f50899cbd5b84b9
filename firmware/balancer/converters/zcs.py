"""The series-resonant balancer with polarity detection: one module for each pair of cells."""

from array import array

import rp2
from machine import Pin

from balancer.control.zcs import NONE_SAFE, PulseLadder
from balancer.converters.base import BaseConverter
from balancer.faults import BOARD, COMPARATORS, FAULT_INPUT, LATE_TICK, NO_EFFECT, OVERCURRENT
from balancer.gates.feed import Feed
from balancer.gates.zcs import zcs_program
from balancer.gates.zcs_table import GATE_COUNT, PIN_NAMES, Sequence
from balancer.native import const, micropython, ptr8, ptr32
from balancer.protocol import GIVES, RESTS, TAKES
from balancer.readings import CELL_COUNT, HIGHEST_MV, LOWEST_MV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.faults import Latch
    from balancer.readings import Readings

_BUS_MV = const(0)
_PULSE_NS = const(1)
_FLOW_DEAD_BAND_MV = const(10)


@micropython.viper
def _estimate_flow(cell_mv: ptr32, flow: ptr8, cell_count: int, pivot_mv: int) -> object:
    for cell in range(cell_count):
        flow[cell] = int(RESTS)
        if cell_mv[cell] > pivot_mv + _FLOW_DEAD_BAND_MV:
            flow[cell] = int(GIVES)
        elif cell_mv[cell] + _FLOW_DEAD_BAND_MV < pivot_mv:
            flow[cell] = int(TAKES)


class Converter(BaseConverter):
    aux_names: "tuple[str, ...]" = ("bus_mv",)
    extra_names: "tuple[str, ...]" = ("bus_mv", "pulse_ns")

    def __init__(self, config: "dict[str, Any]", readings: "Readings", latch: "Latch") -> None:
        gates, tick_ms = config["gates"], config["tick_ms"]
        ladder = PulseLadder(config)
        sequence = Sequence(gates, ladder.widths_ns)
        fault_input = Pin(gates["fault_gpio"], Pin.IN, Pin.PULL_UP)  # a broken loop is a fault
        self._machines = []
        for index, first in enumerate(gates["module_gpios"]):
            out_plus = Pin(first + GATE_COUNT, Pin.IN, Pin.PULL_DOWN)
            Pin(first + GATE_COUNT + 1, Pin.IN, Pin.PULL_DOWN)
            machine = rp2.StateMachine(
                index, zcs_program, out_base=Pin(first), in_base=out_plus, jmp_pin=fault_input
            )
            self._machines.append(machine)
        feed = Feed(self._machines, sequence.table_words, sequence.table_clocks)
        self.extras = array("i", [0, 0])
        trip_counts = [machine.rx_fifo for machine in self._machines]
        super().__init__(readings, latch, feed, (fault_input.value, trip_counts, readings.aux, self.extras))
        self.probes = [(first, PIN_NAMES) for first in gates["module_gpios"]]
        self.feedback = [
            (first + PIN_NAMES.index("S58"), first + GATE_COUNT) for first in gates["module_gpios"]
        ]

        self._settling_ticks = -(-ladder.settling_cycles * 1000 // (gates["frequency_hz"] * tick_ms))
        self._soft_start_ticks = gates["soft_start_ms"] // tick_ms
        self._settling_left = self._settling_ticks
        self._ticks_bus_low = 0
        self._level = NONE_SAFE
        buffers = (readings.cell_mv, readings.summary, readings.aux, self.flow)
        self._running = buffers + (ladder.widest_level, feed.renew, _estimate_flow)
        self._loading = (sequence.write, feed.next_table, ladder.widths_ns, self.extras)

    @micropython.native
    def check(self) -> None:
        fault_input, trip_counts, aux, extras = self._checking
        extras[_BUS_MV] = aux[_BUS_MV]
        if fault_input():
            self._latch.add(FAULT_INPUT, BOARD)
        for trips in trip_counts:
            if trips():
                self._latch_trips()

    def _latch_trips(self) -> None:
        for module, machine in enumerate(self._machines):
            if machine.rx_fifo():
                pins = machine.get()
                if pins < 3:  # an ordinary reading was left in ISR
                    self._latch.add(FAULT_INPUT, BOARD)
                else:
                    served_upper = pins >> (32 - GATE_COUNT) & 1  # S1, rotated from below the comparators
                    self._latch.add(COMPARATORS, 2 * module + 1 + served_upper)

    @micropython.native
    def run(self) -> None:
        cell_mv, summary, aux, flow, widest_level, renew, estimate_flow = self._running
        lowest_mv, bus_mv = summary[LOWEST_MV], aux[_BUS_MV]
        level = widest_level(lowest_mv, summary[HIGHEST_MV], bus_mv)
        if level == NONE_SAFE:
            self._fail(OVERCURRENT, self._readings.furthest_cell())
            return
        if not self.settled:
            # Narrow pulses first: they bring Cr to half the cell voltage, wherever it was left.
            ticks_left = self._settling_left
            if ticks_left:
                self._settling_left = ticks_left - 1
                level = 0
            else:
                self.settled = True
        if level != self._level:
            self._level = level
            write, next_table, widths_ns, extras = self._loading
            write(next_table(), level)
            extras[_PULSE_NS] = widths_ns[level]
        estimate_flow(cell_mv, flow, summary[CELL_COUNT], 2 * bus_mv)

        if not self.running:
            self._driver.start()
            self.running = True
        elif not renew():
            self._fail(LATE_TICK)
        elif 4 * bus_mv >= lowest_mv:
            self._ticks_bus_low = 0
        else:
            # A working module lifts the bus to half a cell's voltage, so a dead power stage shows quickly.
            self._ticks_bus_low += 1
            if self._ticks_bus_low > self._soft_start_ticks:
                self._ticks_bus_low = 0
                self._fail(NO_EFFECT, self._readings.furthest_cell())

    def pause(self) -> None:
        self._driver.park()
        self.running = self.settled = False
        self._settling_left = self._settling_ticks
        self.extras[_PULSE_NS] = 0
        self._level = NONE_SAFE
