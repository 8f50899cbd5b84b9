"""The multi-winding LLC equalizer: one pair of gate signals for all the cells."""

from array import array

import rp2
from machine import Pin

from balancer.control.llc import MODE_NAMES, estimate_modes, law_numbers, longest_on_ns
from balancer.faults import BOARD, FAULT_INPUT, LATE_TICK, OVERCURRENT
from balancer.gates.feed import Feed
from balancer.gates.llc import llc_program
from balancer.gates.llc_table import PIN_NAMES, Drive
from balancer.native import const, micropython
from balancer.protocol import RESTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.faults import Latch
    from balancer.readings import Readings

_ON_TIME_NS = const(0)
_NO_MORE_PULSES = const(0xE040)  # set(y, 0)


class Converter:
    aux_names: "tuple[str, ...]" = ()
    extra_names: "tuple[str, ...]" = ("on_time_ns",)
    mode_names: "tuple[str, ...]" = MODE_NAMES

    def __init__(self, config: "dict[str, Any]", readings: "Readings", latch: "Latch") -> None:
        gates = config["gates"]
        self.extras = array("i", [0])
        self.flow = bytearray(readings.cell_count)
        self.probes: list[tuple[int, tuple[str, ...]]] = [(gates["pwm_gpio"], PIN_NAMES)]
        self.feedback: list[tuple[int, int]] = []
        self.running = self.settled = False

        self._readings = readings
        self._latch = latch
        self._stopped = False
        drive = Drive(gates["frequency_hz"], longest_on_ns(config["tank"]), gates["dead_time_ns"])
        self._on_time_ns = drive.on_time_ns

        fault_input = Pin(gates["fault_gpio"], Pin.IN, Pin.PULL_UP)  # a broken loop is a fault
        plus = Pin(gates["pwm_gpio"])
        self._machine = rp2.StateMachine(0, llc_program, out_base=plus, set_base=plus, jmp_pin=fault_input)
        self._feed = Feed([self._machine], drive.table_words, drive.table_clocks)
        table = self._feed.next_table()
        for period in range(drive.table_words):
            table[period] = drive.word
        self._checking = (fault_input.value, self._machine.rx_fifo)
        buffers = (readings.cell_mv, readings.summary, law_numbers(config), self.flow)
        self._running = buffers + (estimate_modes, self._feed.renew)

    def configure(self, settings: "dict[str, int]") -> None:
        """No live setting concerns this converter."""

    def decide(self, wanted: bool, forced: bool) -> bool:
        return wanted or forced

    @micropython.native
    def check(self) -> None:
        fault_input, trips = self._checking
        if trips():
            self._machine.get()
            self._stopped = False  # a tripped program needs a restart
            self._fail(FAULT_INPUT, BOARD)
        elif fault_input():
            self._fail(FAULT_INPUT, BOARD)

    @micropython.native
    def run(self) -> None:
        cell_mv, summary, numbers, flow, estimate, renew = self._running
        if not estimate(cell_mv, summary, numbers, flow):
            self._fail(OVERCURRENT, self._readings.furthest_cell())
        elif not self.running:
            # The clamp diodes bound the first pulses like any others, so there is no soft start.
            self._stopped = False  # first, so that off() acts even if Ctrl-C cuts the start short
            self._feed.start()
            self.running = self.settled = True
            self.extras[_ON_TIME_NS] = self._on_time_ns
        elif not renew():
            self._fail(LATE_TICK, BOARD)

    def _fail(self, code: int, cell: int) -> None:
        self.off()
        self._latch.add(code, cell)

    def pause(self) -> None:
        self._feed.park()
        self.running = self.settled = False
        self.extras[_ON_TIME_NS] = 0

    def off(self) -> None:
        if not self._stopped:
            # Halting the program in a pulse would hold that gate on for several periods, and load the core.
            self._machine.exec(_NO_MORE_PULSES)
            self._feed.stop()
            self.pause()
            for cell in range(len(self.flow)):
                self.flow[cell] = RESTS
            self._stopped = True
