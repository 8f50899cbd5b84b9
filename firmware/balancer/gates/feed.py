# mypy: disable-error-code="name-defined, index"
"""Feeds gate programs from a table by DMA, for only as long as the CPU keeps asking.

For each state machine, a data channel plays a table and then chains to a control channel, which
restarts it with the next address from a list. The list is the lease: it ends in a null trigger
(RP2040 datasheet 2.5.2.3), and renew() moves the control channel back to its top. A state machine that
runs dry must be left with all gates off. Either every table ends that way, or the list ends with a
closing table of zeros, which the program must take to mean off.
"""

from array import array

import rp2
from uctypes import addressof

from balancer.gates.timing import LEASE_MS, lease_tables
from balancer.native import const, micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_DMA_BASE = const(0x50000000)
_CHANNEL_STRIDE = const(0x40)
_AL3_READ_ADDR_TRIG = const(0x3C)
_DREQ_PIO0_TX0 = const(0)

_GATES_LOW = const(0xA003)  # mov(pins, null)
_DISCARD_WORD = const(0x8080)  # pull(noblock)
_NULLS = const(4)  # an abort may still trigger the control channel once or twice


@rp2.asm_pio()
def off_program() -> None:
    # fmt: off
    mov(pins, null)  # noqa: F821
    label("off")     # noqa: F821
    jmp("off")       # noqa: F821
    # fmt: on


class Feed:
    def __init__(
        self,
        machines: "list[rp2.StateMachine]",
        table_words: int,
        table_clocks: int,
        lease_ms: int = LEASE_MS,
        closing: bool = False,
        own_stop: bool = False,
        stop_word: "int | None" = None,
    ) -> None:
        """`machines` are numbers 0, 1, ... of PIO0. They all play the same table.

        stop() first has them execute `stop_word`. With `own_stop`, that or the caller sends them to an off
        state of their own.
        """
        # Two tables, so that one is rewritten while the other plays and a change lands between them.
        self._tables = [array("I", bytes(4 * table_words)) for _ in range(2)]
        self._closing = [array("I", bytes(4 * table_words))] if closing else []
        ending = [addressof(table) for table in self._closing] + [0] * _NULLS
        count = lease_tables(table_clocks, lease_ms)
        self._lists = [array("I", [addressof(table)] * count + ending) for table in self._tables]
        self._tops = [addressof(entries) for entries in self._lists]
        self._end = self._tops[0] + 4 * count
        self._current = 0
        self._stopped = False
        self._top = self._tops[0]
        stop_words = [] if stop_word is None else [stop_word]
        if not own_stop:
            rp2.PIO(0).add_program(off_program)
            stop_words.append(off_program[1])  # a plain jump is its own address
        self._stop_words = [(machine, word) for word in stop_words for machine in machines]
        self._lanes = []
        for index, machine in enumerate(machines):
            data: Any = rp2.DMA()  # the stubs lack its registers
            control: Any = rp2.DMA()
            paced = data.pack_ctrl(
                inc_write=False, high_pri=True, treq_sel=_DREQ_PIO0_TX0 + index, chain_to=control.channel
            )
            data.config(write=machine, count=table_words, ctrl=paced)
            trigger = _DMA_BASE + _CHANNEL_STRIDE * data.channel + _AL3_READ_ADDR_TRIG
            control.config(write=trigger, count=1, ctrl=control.pack_ctrl(inc_write=False, high_pri=True))
            self._lanes.append((machine, data, control))
        self._controls = [control for _, _, control in self._lanes]
        self._busy_checks = [data.active for _, data, _ in self._lanes]

    @micropython.native
    def next_table(self) -> "array[int]":
        """The table that is not playing. Fill it; it plays from the next start() or renew()."""
        self._current = current = self._current ^ 1
        self._top = self._tops[current]
        return self._tables[current]

    def start(self) -> None:
        self._stopped = False  # first, so that stop() acts even if Ctrl-C cuts the start short
        for machine, _, control in self._lanes:
            control.read = self._top
            machine.active(1)
            control.active(1)

    @micropython.native
    def renew(self) -> bool:
        """False if the lease had already run out."""
        top = self._top
        for control in self._controls:
            control.read = top
        # Between two tables the data channel rests for a few clocks, so look at it twice.
        for is_busy in self._busy_checks:  # noqa: SIM110 - a generator would allocate
            if not is_busy() and not is_busy():
                return False
        return True

    def park(self) -> None:
        """Let the table that is playing be the last."""
        for _, _, control in self._lanes:
            control.read = self._end

    def stop(self) -> bool:
        """At once. False, with nothing to do, if it has not been started since the last stop."""
        if self._stopped:
            return False
        # Disabling a state machine freezes its pins, which would stretch the pulse that is under way.
        for machine, word in self._stop_words:
            machine.exec(word)
        for machine, _, _ in self._lanes:
            machine.active(0)
            machine.restart()
            machine.exec(_GATES_LOW)
        self.park()
        for machine, data, control in self._lanes:
            # A control transfer that was already under way can restart the data channel once.
            data.active(0)
            control.active(0)
            data.active(0)
            while machine.tx_fifo():
                machine.exec(_DISCARD_WORD)
                machine.restart()  # under autopull, a pull does nothing until OSR is empty again
            machine.restart()
        self._stopped = True
        return True
