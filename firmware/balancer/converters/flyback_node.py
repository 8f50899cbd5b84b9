"""One bridge of a flyback ring, on a board of its own.

One node is the source: it sends a burst on SYNC for each of its runs, and rests the line in its pauses.
Every gate, the source's too, fires only on SYNC's edges, so the whole ring pauses together. The other
nodes decide only late in such a rest. Any node may raise ASK, and all see the sum of those on ASKED.
"""

from array import array

import rp2
from machine import Pin

from balancer.control.flyback import IDLE, P1, PATTERN_NAMES, make_rule
from balancer.control.flyback_node import choose_own_pattern, estimate_flow
from balancer.converters.base import BaseConverter
from balancer.faults import FAULT_INPUT, LATE_TICK, SYNC_LOST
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
_ASKING = const(7)
_CHOSEN = const(8)  # by the law, and the memory of its hysteresis; forcing may play another
_MOST_TICKS = const(1_000_000)

# What the state machines are doing.
_STOPPED = const(0)
_ARMED = const(1)
_PARKED = const(2)


class Converter(BaseConverter):
    extra_names: "tuple[str, ...]" = ("t1_ns", "t2_ns", "pattern", "sync_resting")
    mode_names: "tuple[str, ...]" = PATTERN_NAMES

    def __init__(self, config: "dict[str, Any]", readings: "Readings", latch: "Latch") -> None:
        gates, (_, t1_ns, t2_ns) = config["gates"], config["ladder"][0]
        first = gates["first_gpio"]
        self.extras = array("i", [t1_ns, t2_ns, IDLE, 0])
        self.probes = [(first, PIN_NAMES)]
        self._tick_ms = config["tick_ms"]
        is_source = config["node"]["source"]
        self._counts = counts = array("i", [0] * 5 + [is_source, _STOPPED, 0, IDLE])
        self._ask = Pin(first + ASK, Pin.OUT, value=0)

        fault_input = Pin(gates["fault_gpio"], Pin.IN, Pin.PULL_UP)  # a broken loop is a fault
        sync = Pin(first + SYNC) if is_source else Pin(first + SYNC, Pin.IN, Pin.PULL_DOWN)
        gate, source = make_programs(first + SYNC)
        machines = [rp2.StateMachine(0, gate, out_base=Pin(first), in_base=fault_input, jmp_pin=sync)]
        if is_source:
            machines.append(rp2.StateMachine(1, source, set_base=sync))
        arming = [(machine.exec, arm((gate, source)[index])) for index, machine in enumerate(machines)]
        sequence = Sequence(gates["frequency_hz"], t1_ns, t2_ns)
        feed = Feed(machines, sequence.table_words, sequence.table_clocks, own_stop=True)
        checking = (machines[0].rx_fifo, sync.value, fault_input.value, counts, self.extras)
        super().__init__(readings, latch, feed, checking)
        asked = Pin(first + ASKED, Pin.IN, Pin.PULL_DOWN).value
        self._deciding = (
            choose_own_pattern,
            readings.cell_mv,
            make_rule(config["control"]),
            self._ask,
            asked,
            counts,
            self.extras,
        )
        self._loading = (
            sequence.write,
            feed.next_table,
            estimate_flow,
            readings.cell_mv,
            self.flow,
            self.extras,
        )
        self._running = (feed.renew, counts)
        restarts = [machine.restart for machine in machines]
        self._starting = (feed.start, arming)
        self._stopping = (
            restarts,
            feed.stop,
            machines[0].tx_fifo,
            machines[0].rx_fifo,
            machines[0].get,
            counts,
        )

    def configure(self, settings: "dict[str, int]") -> None:
        self._counts[_PAUSE] = -(-settings["pause_ms"] // self._tick_ms)
        self._counts[_LONGEST_UNQUIET] = (settings["run_ms"] + _GRACE_MS) // self._tick_ms

    @micropython.viper
    def decide(self, wanted: bool, forced: bool) -> bool:
        choose, cell_mv, rule, ask, asked, count_array, extras = self._deciding
        counts = ptr32(count_array)
        if not (counts[_IS_SOURCE] or forced or counts[_QUIET] >= counts[_PAUSE]):
            return False  # the ring's currents are still in these readings
        pattern = int(choose(counts[_CHOSEN], cell_mv, rule))
        asking = 1 if forced or (wanted and pattern != int(IDLE)) else 0
        if asking != counts[_ASKING]:
            counts[_ASKING] = asking
            ask(asking)
        # Neighbours see different cells, so a node that is content still partners one that is not.
        needed = asking or int(asked())
        counts[_CHOSEN] = pattern = pattern if needed else int(IDLE)
        if forced and pattern == int(IDLE):
            pattern = int(P1)
        ptr32(extras)[_PATTERN] = pattern
        counts[_RUN] = 0
        return needed != 0 and (counts[_IS_SOURCE] != 0 or pattern != int(IDLE))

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
            self._stop(counts[_IS_SOURCE] and int(counts[_STATE] == _PARKED))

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
            start_feed, arming = self._starting
            counts[_STATE] = _ARMED  # beforehand, so that off() acts even if Ctrl-C cuts the start short
            start_feed()  # first: in a burst, an edge that came before its words would fire late
            for execute, jump in arming:
                execute(jump)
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

    def pause(self) -> None:
        if self._counts[_STATE] == _ARMED:
            self._driver.park()
            self._counts[_STATE] = _PARKED
        self.running = self.settled = False

    @micropython.viper
    def _stop(self, ran_dry: int) -> object:
        restarts, stop_feed, words_left, stops, take_stop, count_array = self._stopping
        counts = ptr32(count_array)
        for restart in restarts:
            restart()  # first, and while it runs: disabling it would freeze its pin
        if ran_dry == 0 or int(words_left()):
            stop_feed()
        while int(stops()):
            take_stop()
        if counts[_STATE] == _ARMED:
            self.running = self.settled = False
        counts[_STATE] = _STOPPED

    def off(self) -> None:
        if self._counts[_STATE] != _STOPPED:
            self._stop(0)
        if self._counts[_ASKING]:
            self._counts[_ASKING] = 0
            self._ask(0)
        if self.extras[_PATTERN] or self.flow[2]:
            self.extras[_PATTERN] = IDLE
            estimate_flow(self._deciding[1], self.flow, IDLE)
