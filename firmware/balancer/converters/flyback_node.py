"""One bridge of a flyback ring, on a board of its own.

One node is the source: it sends a burst on SYNC for each of its runs, and rests the line in its pauses.
Every gate, the source's too, fires only on SYNC's edges, so the whole ring pauses together. The other
nodes decide only late in such a rest. Any node may raise ASK, and all see the sum of those on ASKED.
"""

from array import array

import rp2
from machine import Pin

from balancer.control.flyback import IDLE, P1, PATTERN_NAMES, make_rule
from balancer.control.flyback_node import CELLS, choose_own_pattern, estimate_flow
from balancer.faults import BOARD, FAULT_INPUT, LATE_TICK, SYNC_LOST
from balancer.gates.feed import Feed
from balancer.gates.flyback_node import arm, make_programs
from balancer.gates.flyback_node_table import ASK, ASKED, PIN_NAMES, RESTING, SYNC, TRIPPED, Sequence
from balancer.native import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.faults import Latch
    from balancer.readings import Readings

_GRACE_MS = const(3000)  # beyond the longest burst; the source may be restarting
_ANSWER_TICKS = const(5)  # within which a running source answers ASK

_PATTERN = const(2)  # indices into the extras
_RESTING = const(3)

# Indices into the counts. The first five are in ticks.
_QUIET = const(0)  # for which SYNC has rested
_UNQUIET = const(1)  # for which it has not
_LONGEST_UNQUIET = const(2)
_PAUSE = const(3)
_RUN = const(4)  # since the decision
_IS_SOURCE = const(5)
_STATE = const(6)
_MOST_TICKS = const(1_000_000)

# What the state machines are doing.
_STOPPED = const(0)
_ARMED = const(1)
_PARKED = const(2)


class Converter:
    aux_names: "tuple[str, ...]" = ()
    extra_names: "tuple[str, ...]" = ("t1_ns", "t2_ns", "pattern", "sync_resting")
    mode_names: "tuple[str, ...]" = PATTERN_NAMES

    def __init__(self, config: "dict[str, Any]", readings: "Readings", latch: "Latch") -> None:
        gates, (_, t1_ns, t2_ns) = config["gates"], config["ladder"][0]
        first = gates["first_gpio"]
        self.extras = array("i", [t1_ns, t2_ns, IDLE, 0])
        self.flow = bytearray(CELLS)
        self.probes = [(first, PIN_NAMES)]
        self.feedback: list[tuple[int, int]] = []
        self.running = self.settled = False

        self._latch = latch
        self._tick_ms = config["tick_ms"]
        is_source = config["node"]["source"]
        self._counts = counts = array("i", [0] * 5 + [is_source, _STOPPED])
        self._chosen = IDLE  # by the law, and the memory of its hysteresis; forcing may play another
        self._ask = Pin(first + ASK, Pin.OUT, value=0)
        self._asking = False

        fault_input = Pin(gates["fault_gpio"], Pin.IN, Pin.PULL_UP)  # a broken loop is a fault
        sync = Pin(first + SYNC) if is_source else Pin(first + SYNC, Pin.IN, Pin.PULL_DOWN)
        gate, source = make_programs(first + SYNC)
        machines = [rp2.StateMachine(0, gate, out_base=Pin(first), in_base=fault_input, jmp_pin=sync)]
        sources = [rp2.StateMachine(1, source, set_base=sync)] if is_source else []
        machines += sources
        self._arming = [(machine.exec, arm(source)) for machine in sources]
        sequence = Sequence(gates["frequency_hz"], t1_ns, t2_ns)
        self._feed = feed = Feed(machines, sequence.table_words, sequence.table_clocks, own_stop=True)
        asked = Pin(first + ASKED, Pin.IN, Pin.PULL_DOWN).value
        self._deciding = (choose_own_pattern, readings.cell_mv, make_rule(config["control"]), asked, counts)
        self._checking = (machines[0].rx_fifo, sync.value, fault_input.value, counts, self.extras)
        self._loading = (
            sequence.write,
            feed.next_table,
            estimate_flow,
            readings.cell_mv,
            self.flow,
            self.extras,
        )
        self._running = (feed.renew, counts)
        restarts = [machine.restart for machine in sources]
        self._stopping = (restarts, feed.stop, machines[0].rx_fifo, machines[0].get, counts)

    def configure(self, settings: "dict[str, int]") -> None:
        self._counts[_PAUSE] = -(-settings["pause_ms"] // self._tick_ms)
        self._counts[_LONGEST_UNQUIET] = (settings["run_ms"] + _GRACE_MS) // self._tick_ms

    @micropython.native
    def decide(self, wanted: bool, forced: bool) -> bool:
        choose, cell_mv, rule, asked, counts = self._deciding
        is_source = counts[_IS_SOURCE]
        if not (is_source or forced or counts[_QUIET] >= counts[_PAUSE]):
            return False  # the ring's currents are still in these readings
        pattern = choose(self._chosen, cell_mv, rule)
        asking = forced or (wanted and pattern != IDLE)
        if asking != self._asking:
            self._asking = asking
            self._ask(asking)
        # Neighbours see different cells, so a node that is content still partners one that is not.
        needed = asking or asked()
        self._chosen = pattern = pattern if needed else IDLE
        self.extras[_PATTERN] = pattern = P1 if forced and pattern == IDLE else pattern
        counts[_RUN] = 0
        return bool(needed and (is_source or pattern != IDLE))

    @micropython.viper
    def check(self) -> object:
        stops, sync, fault_input, count_array, extras = self._checking
        counts = ptr32(count_array)
        cause = int(stops())  # before the line, so that a burst which ends in between is no glitch
        # One look can fall on a pulse, but three cannot.
        resting = int(sync()) and int(sync()) and int(sync())
        ptr32(extras)[_RESTING] = resting
        if resting:
            counts[_UNQUIET] = 0
            if counts[_QUIET] < _MOST_TICKS:
                counts[_QUIET] = counts[_QUIET] + 1
        else:
            counts[_QUIET] = 0
            if counts[_UNQUIET] < counts[_LONGEST_UNQUIET]:
                counts[_UNQUIET] = counts[_UNQUIET] + 1
            else:
                self._fail(SYNC_LOST)
        if cause:
            cause = int(stops())  # the first look may have fallen between two pushes
        if fault_input() or cause == int(TRIPPED):
            self._fail(FAULT_INPUT)
        elif cause > int(RESTING) or cause > resting:
            self._fail(SYNC_LOST)
            if not resting:
                counts[_UNQUIET] = counts[_LONGEST_UNQUIET]  # no clearing it until the line rests
        elif cause or counts[_STATE] == _PARKED:
            self._stop()

    @micropython.viper
    def run(self) -> object:
        renew, count_array = self._running
        counts = ptr32(count_array)
        is_source, quiet = counts[_IS_SOURCE], counts[_QUIET]
        counts[_RUN] = ticks = counts[_RUN] + 1
        if ticks == 1:
            write, next_table, estimate, cell_mv, flow, extras = self._loading
            write(next_table(), extras[_PATTERN])
            estimate(cell_mv, flow, extras[_PATTERN])
        # The source waits a tick, in which the others see ASKED and decide.
        if ticks == 1 + is_source:
            for execute, jump in self._arming:
                execute(jump)
            self._feed.start()
            counts[_STATE] = _ARMED
            self.running = self.settled = is_source != 0
        elif counts[_STATE] != _ARMED:
            if is_source and ticks > 1:
                self._fail(SYNC_LOST)  # the line went high in the middle of its own burst
        elif not renew():
            self._fail(LATE_TICK)
        elif is_source:
            if quiet:
                self._fail(SYNC_LOST)  # it cannot hear its own pulses
        elif quiet and ticks > _ANSWER_TICKS:
            self.off()  # the source is stopped, and this decision must not wait for it and go stale
        else:
            self.running = self.settled = quiet == 0

    def _fail(self, code: int) -> None:
        self.off()
        self._latch.add(code, BOARD)

    def pause(self) -> None:
        if self._counts[_STATE] == _ARMED:
            self._feed.park()
            self._counts[_STATE] = _PARKED
        self.running = self.settled = False

    def _stop(self) -> None:
        restarts, stop_feed, stops, take_stop, counts = self._stopping
        for restart in restarts:
            restart()  # rests the line
        stop_feed()
        while stops():
            take_stop()
        counts[_STATE] = _STOPPED
        self.running = self.settled = False

    def off(self) -> None:
        if self._counts[_STATE] != _STOPPED:
            self._stop()
        if self._asking:
            self._asking = False
            self._ask(0)
        if self.extras[_PATTERN] or self.flow[2]:
            self.extras[_PATTERN] = IDLE
            estimate_flow(self._deciding[1], self.flow, IDLE)
