# mypy: disable-error-code="name-defined, call-overload, arg-type"
# ruff: noqa: F821
"""The multi-port converter's half-bridges on the RP2040. master_table.py has the timing and the layout."""

from array import array

import rp2
from machine import Pin
from uctypes import addressof

from balancer.control.master_ports import BIAS, LAG, PI
from balancer.gates.facts import MASTER_LEASE_MS
from balancer.gates.feed import Feed
from balancer.gates.master_table import PIN_NAMES, Modulator
from balancer.gates.timing import CLOCK_NS
from balancer.native import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_JUMP_TO_STOP = const(27)  # a plain jump is its own address


def master_program(ports: int) -> "Any":
    # The table holds absolute addresses, and only a program that fills the memory is sure to load at 0.
    @rp2.asm_pio(out_init=(rp2.PIO.OUT_LOW,) * (2 * ports), out_shiftdir=rp2.PIO.SHIFT_RIGHT, autopull=True)
    def program() -> None:
        # fmt: off
        jmp(pin, "trip")            # address 0: the fault input, once a period
        jmp("held")
        for _ in range(21):
            out(pins, 16)           # 2 to 22: one clock each
        label("held")
        out(pins, 16)               # 23: four clocks and the count
        out(x, 11)
        label("wait")
        jmp(x_dec, "wait")
        out(pc, 5)
        mov(pins, null)             # 27: the CPU jumps here to stop
        jmp("latched")
        label("trip")
        mov(pins, null)
        push(noblock)
        label("latched")
        jmp("latched")
        # fmt: on

    return program


class _LeadInFeed(Feed):
    """The first entry of each list is a table that plays once, when the lags change."""

    def add_lead_in(self, table: "array[int]") -> None:
        for entries in self._lists:
            entries[0] = addressof(table)

    def spare_table(self) -> "array[int]":
        """The one that next_table() will return."""
        return self._tables[self._current ^ 1]

    def pass_lead_in(self) -> None:
        """Later renewals begin after it."""
        self._top = self._tops[self._current] + 4


class Bridges:
    """All that the converter knows of the chip. While it runs, each tick calls renew() or change()."""

    def __init__(self, gates: "dict[str, int]", ports: int) -> None:
        self._modulator = modulator = Modulator(ports, gates["frequency_hz"], gates["dead_time_ns"])
        self.lag_steps = modulator.period_clocks  # in a half period
        self.probes = [(gates["first_gpio"], PIN_NAMES[: 2 * ports])]
        self.lag_ns = array("i", [0] * ports)  # behind port 1, as last prepared
        self.running = False

        fault_input = Pin(gates["fault_gpio"], Pin.IN, Pin.PULL_UP)  # a broken loop is a fault
        self._machine = machine = rp2.StateMachine(
            0, master_program(ports), out_base=Pin(gates["first_gpio"]), jmp_pin=fault_input
        )
        words = modulator.table_words
        self._feed = _LeadInFeed(
            [machine],
            words,
            modulator.table_clocks,
            MASTER_LEASE_MS,
            closing=True,
            own_stop=True,
            stop_word=_JUMP_TO_STOP,
        )
        self._lead_in = array("I", bytes(4 * words))
        self._feed.add_lead_in(self._lead_in)
        self._lags = array("i", [0] * ports)
        self._checks = (fault_input.value, machine.rx_fifo)

    @micropython.native
    def tripped(self) -> bool:
        fault_input, trips = self._checks
        if trips():
            self._machine.get()
            return True
        return bool(fault_input())

    @micropython.viper
    def prepare(self, loop_state: ptr32) -> object:
        """Half of the work of a change to the loops' lags. change() does the rest, on a later tick."""
        lags, lag_ns, steps = ptr32(self._lags), ptr32(self.lag_ns), int(self.lag_steps)
        for port in range(int(len(self._lags))):
            lag = (loop_state[int(LAG) + port] - int(BIAS)) * steps
            lag = (lag + (int(PI) >> 1)) // int(PI) + (steps >> 2)
            lags[port] = lag if lag > 0 else 0
            lag_ns[port] = int(CLOCK_NS) * (lags[port] - lags[0]) >> 1
        self._modulator.write_steady(self._feed.spare_table(), self._lags)

    def change(self) -> bool:
        """Start with the prepared lags, or go over to them. False if the lease had run out."""
        feed, in_time = self._feed, True
        self._modulator.write_lead_in(self._lead_in, feed.next_table(), self._lags, self.running)
        if self.running:
            in_time = feed.renew()
        else:
            feed.start()
            self.running = True
        feed.pass_lead_in()
        return in_time

    @micropython.native
    def renew(self) -> bool:
        """Go on as before. False if the lease had run out."""
        return not self.running or self._feed.renew()

    def park(self) -> None:
        """Stop in the middle of the low sides' pulses, where the transformer holds no flux."""
        if self.running:
            self._feed.park()
        self.running = False

    def off(self) -> None:
        self._feed.stop()
        self.running = False
