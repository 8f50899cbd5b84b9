"""The series-resonant balancer with polarity detection: one module for each pair of cells."""

from array import array

import rp2
from machine import Pin

from balancer.control.zcs import LEVELS, NONE_SAFE, PulseLadder
from balancer.converters.base import BaseConverter
from balancer.faults import BOARD, COMPARATORS, FAULT_INPUT, LATE_TICK, NO_EFFECT, OVERCURRENT
from balancer.gates.feed import Feed
from balancer.gates.zcs import zcs_program
from balancer.gates.zcs_table import GATE_COUNT, PIN_NAMES, Sequence
from balancer.native import const, micropython, ptr8, ptr32
from balancer.protocol import GIVES, RESTS, TAKES
from balancer.readings import CELL_COUNT, SURE_HIGHEST_MV, SURE_LOWEST_MV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.faults import Latch
    from balancer.readings import Readings

_BUS_MV = const(0)
_PULSE_NS = const(1)
_FLOW_DEAD_BAND_MV = const(10)

# Indices into the state.
_LEVEL = const(0)  # that the table holds, or LEVELS for none
_SETTLING_TICKS = const(1)
_SETTLING_LEFT = const(2)
_SOFT_START_TICKS = const(3)
_TICKS_BUS_LOW = const(4)
_UNFILLED_Q30 = const(5)  # how much of the bus may still be empty, whatever it reads
_TICKS_PAUSED = const(6)
_TRUSTED_PAUSE_TICKS = const(7)

_TRUSTED_PAUSE_MS = const(5000)  # after a longer one, the bus may have drained
_ALL_Q30 = const((1 << 30) - 1)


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
        settling_ticks = -(-ladder.settling_cycles * 1000 // (gates["frequency_hz"] * tick_ms))
        starting = [LEVELS, settling_ticks, settling_ticks, gates["soft_start_ms"] // tick_ms, 0]
        self._state = array("i", starting + [_ALL_Q30, 0, _TRUSTED_PAUSE_MS // tick_ms])
        trip_counts = [machine.rx_fifo for machine in self._machines]
        checking = (fault_input.value, trip_counts, readings.aux, self.extras, self._state)
        super().__init__(readings, latch, feed, checking + (ladder.closing_q15(config),))
        self.probes = [(first, PIN_NAMES) for first in gates["module_gpios"]]
        self.feedback = [
            (first + PIN_NAMES.index("S58"), first + GATE_COUNT) for first in gates["module_gpios"]
        ]

        buffers = (self._state, readings.cell_mv, readings.summary, readings.aux, self.flow)
        self._running = buffers + (ladder.widest_level, feed.renew, _estimate_flow)
        self._loading = (sequence.write, feed.next_table, ladder.widths_ns, self.extras)

    @micropython.viper
    def check(self) -> object:
        fault_input, trip_counts, aux, extras, state_array, closing_q15 = self._checking
        ptr32(extras)[_BUS_MV] = ptr32(aux)[_BUS_MV]
        state = ptr32(state_array)
        if state[_LEVEL] != int(LEVELS):  # that level has now played for a whole tick
            unfilled_q30 = state[_UNFILLED_Q30]
            state[_UNFILLED_Q30] = unfilled_q30 - (unfilled_q30 >> 15) * ptr32(closing_q15)[state[_LEVEL]]
            state[_TICKS_PAUSED] = 0
        elif state[_TICKS_PAUSED] < state[_TRUSTED_PAUSE_TICKS]:
            state[_TICKS_PAUSED] = state[_TICKS_PAUSED] + 1
        else:
            state[_UNFILLED_Q30] = _ALL_Q30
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

    @micropython.viper
    def run(self) -> object:
        state_array, cell_mv, summary_array, aux, flow, widest_level, renew, estimate_flow = self._running
        state, summary = ptr32(state_array), ptr32(summary_array)
        lowest_mv, bus_mv = summary[int(SURE_LOWEST_MV)], int(aux[_BUS_MV])  # no pointer: it may be negative
        highest_mv = summary[int(SURE_HIGHEST_MV)]
        level = int(widest_level(lowest_mv, highest_mv, bus_mv))
        if level == int(NONE_SAFE):
            self._fail(OVERCURRENT, self._readings.furthest_cell())
            return None
        gap_mv = (state[_UNFILLED_Q30] >> 15) * (highest_mv >> 1) >> 15
        sure_level = level
        if state[_SETTLING_LEFT]:
            # Narrow pulses first: they bring Cr to half the cell voltage, wherever it was left.
            state[_SETTLING_LEFT] = state[_SETTLING_LEFT] - 1
            sure_level = -1
        elif gap_mv:
            sure_level = int(widest_level(lowest_mv, highest_mv, (lowest_mv >> 1) - gap_mv))
        self.settled = sure_level >= level
        if sure_level < level:
            level = sure_level if sure_level > 0 else 0  # which is safe on any bus
        if level != state[_LEVEL]:
            state[_LEVEL] = level
            write, next_table, widths_ns, extras = self._loading
            write(next_table(), level)
            extras[_PULSE_NS] = widths_ns[level]
        estimate_flow(cell_mv, flow, summary[int(CELL_COUNT)], 2 * bus_mv)

        if not self.running:
            self._driver.start()
            self.running = True
        elif not renew():
            self._fail(LATE_TICK)
        elif 4 * bus_mv >= lowest_mv:
            state[_TICKS_BUS_LOW] = 0
        elif state[_TICKS_BUS_LOW] < state[_SOFT_START_TICKS]:
            state[_TICKS_BUS_LOW] = state[_TICKS_BUS_LOW] + 1
        else:
            # A working module lifts the bus to half a cell's voltage, so a dead power stage shows quickly.
            state[_TICKS_BUS_LOW] = 0
            self._fail(NO_EFFECT, self._readings.furthest_cell())
        return None

    @micropython.native
    def pause(self) -> None:
        self._driver.park()
        self.running = self.settled = False
        self.extras[_PULSE_NS] = 0
        state = self._state
        state[_LEVEL], state[_SETTLING_LEFT] = LEVELS, state[_SETTLING_TICKS]

    def off(self) -> None:
        self._state[_UNFILLED_Q30] = _ALL_Q30
        BaseConverter.off(self)
