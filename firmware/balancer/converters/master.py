"""The hierarchical system's master: plans for all cells, and drives the multi-port converter between the packs.

So that no tick is long, every other one serves the bus, and those between take one step of a round of control.
"""

from array import array

from balancer.can.connect import open_controller
from balancer.can.master import MODE_NAMES, MasterNode
from balancer.control.master_plan import LARGEST_FEED_MA, LOAD_MA, SPREAD_BP, Planner
from balancer.control.master_ports import LIMITS, MOST_PORTS, MOVED, RAMPING, PortLoops
from balancer.faults import BOARD, FAULT_INPUT, LATE_TICK, OVERCURRENT, PORT_STUCK, PORT_VOLTAGE
from balancer.gates.master import Bridges
from balancer.native import const, micropython, ptr32
from balancer.sensors.ports import SCANNED, PortMeters

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.faults import Latch
    from balancer.readings import Readings

# Ticks of a round. The first three steps are taken always, the others only in a run.
_FIRST_OF_RUN = const(6)
_SWITCH = const(12)
_ROUND_TICKS = const(14)

# Indices into the state.
_TICK = const(0)
_PORTS = const(1)
_TRIP_MA = const(2)
_MEASURED = const(3)  # this tick's readings were not injected

_LEAST_PORT_MA = const(25)  # below these there is nothing to do; a start takes twice as much
_LEAST_FEED_MA = const(50)
_SIGN = const(0x800000)
_SIGNED = const(0xFFFFFF)


def _names(pattern: str, count: int) -> "tuple[str, ...]":
    return tuple(pattern % (number + 1) for number in range(count))


@micropython.viper
def _pack_halves(values: ptr32, count: int, words: ptr32, at: int) -> object:
    """Two to a word, but for the first of an odd number. SOC_UNKNOWN then reads as -1."""
    words[at] = -1 if values[0] == 0xFFFF else values[0]
    at += count & 1
    for index in range(count & 1, count, 2):
        words[at] = values[index] | values[index + 1] << 16
        at += 1


class Converter:
    mode_names: "tuple[str, ...]" = MODE_NAMES
    aux_names: "tuple[str, ...]" = _names("port%d_mv", MOST_PORTS) + _names("port%d_ma", MOST_PORTS)

    def __init__(self, config: "dict[str, Any]", readings: "Readings", latch: "Latch") -> None:
        self._ports = ports = config["can"]["packs"]
        cells, own, gates = readings.cell_count, config["ports"], config["gates"]
        self._bridges = bridges = Bridges(gates, ports)
        names = _names("port%d_ma", ports) + _names("goal%d_ma", ports) + _names("lag%d_ns", ports)
        self.extra_names = names + ("limits", "load_ma") + _names("soc%d_bp", cells)
        # The SOCs go two to a word, and are unknown at first.
        self.extras = array("i", [0] * (len(names) + 2) + [-1] * (cells - cells // 2))
        self.flow = bytearray(cells)
        self.probes = bridges.probes
        self.feedback: list[tuple[int, int]] = []
        self.running = self.settled = False

        self._latch, self._aux = latch, readings.aux
        self._plan, self._test_ma = config["plan"], own["test_ma"]
        self._active = self._forced = self._unfinished = self._moved = self._ramped = self._resting = False
        on_the_bus = dict(config, tick_ms=2 * config["tick_ms"])
        self._node = node = MasterNode(on_the_bus, readings, latch, open_controller(config))
        meters = PortMeters(own, ports, readings.aux)
        readings.scan_aux = meters.scan
        self._planner = planner = Planner(self._plan, own["rating_ma"], ports, node, readings.aux)
        self._loops = PortLoops(config, bridges.lag_steps)

        self._state = state = array("i", [0, ports, own["trip_ma"], 0])
        steps = (
            self._report,
            planner.weigh,
            planner.route,
            self._pace,
            self._trim,
            self._prepare,
            self._switch,
        )
        buffers = (state, readings.aux, node.port_ma, self.extras, meters.state)
        self._checking = buffers + (node.poll, bridges.tripped, steps)
        self._running = (state, readings.aux, bridges.renew, steps)

    def configure(self, settings: "dict[str, int]") -> None:
        size = len(self.flow) // self._ports
        self._port_limits_mv = (settings["undervoltage_mv"] * size, settings["overvoltage_mv"] * size)

    def decide(self, wanted: bool, forced: bool) -> bool:
        """SOC decides here, not voltage. Injected readings have none, so they are judged and move nothing."""
        self._forced, self._resting = forced, False
        self._unfinished = not forced and self._has_work()
        return forced or (self._unfinished if self._state[_MEASURED] else wanted)

    def _has_work(self) -> bool:
        plan = self._planner.state
        if self._unfinished:
            return plan[SPREAD_BP] > self._plan["stop_spread_bp"] or plan[LARGEST_FEED_MA] >= _LEAST_FEED_MA
        return plan[SPREAD_BP] >= self._plan["start_spread_bp"] or plan[LARGEST_FEED_MA] >= 2 * _LEAST_FEED_MA

    @micropython.viper
    def check(self) -> object:
        state_array, aux_array, port_array, extra_array, meter_array, poll, tripped, steps = self._checking
        state, aux = ptr32(state_array), ptr32(aux_array)
        state[_MEASURED] = ptr32(meter_array)[int(SCANNED)]
        ptr32(meter_array)[int(SCANNED)] = 0
        if tripped():
            self._fail(FAULT_INPUT)
        state[_TICK] = tick = state[_TICK] + 1 if state[_TICK] < _ROUND_TICKS - 1 else 0
        if tick & 1:
            for port in range(state[_PORTS]):
                ptr32(extra_array)[port] = ptr32(port_array)[port] = aux[int(MOST_PORTS) + port]
            poll(self._active)
        elif tick < _FIRST_OF_RUN:
            steps[tick >> 1]()

    @micropython.viper
    def run(self) -> object:
        state_array, aux_array, renew, steps = self._running
        state, aux = ptr32(state_array), ptr32(aux_array)
        for port in range(state[_PORTS]):
            current_ma = ((aux[int(MOST_PORTS) + port] + _SIGN) & _SIGNED) - _SIGN
            if current_ma > state[_TRIP_MA] or current_ma + state[_TRIP_MA] < 0:
                self._fail(OVERCURRENT)
                return None
        tick = state[_TICK]
        if tick != _SWITCH and not renew():
            self._fail(LATE_TICK)
            return None
        if tick == _SWITCH - 1:  # so a capture begins with the one tick in which the lags can change
            self.settled = self._ramped
        return None if tick & 1 or tick < _FIRST_OF_RUN else steps[tick >> 1]()

    def _report(self) -> None:
        first = 3 * self._ports + 2
        self.extras[first - 1] = self._planner.state[LOAD_MA]
        _pack_halves(self._node.soc_bp, len(self.flow), self.extras, first)
        self._node.describe_flow(self.flow)
        if not self.running:
            for index in range(self._ports, first - 1):
                self.extras[index] = 0

    def _pace(self) -> bool:
        """True ends the run."""
        if self._forced:
            # The protections judge a silent pack's last readings, which say nothing of what the port does to it.
            node = self._node
            watched = not self._state[_MEASURED] or (all(node.heard) and all(node.cell_mv))
            for port in range(self._ports):
                self._planner.goal_ma[port] = self._test_ma[port] if watched else 0
        elif self._has_work():
            self._active = True
            self._planner.pace()
        else:
            return True
        return False

    def _trim(self) -> None:
        goal_ma, aux, running = self._planner.goal_ma, self._aux, self.running
        # Whatever is given, some port takes.
        if min(goal_ma) > (-_LEAST_PORT_MA if running else -2 * _LEAST_PORT_MA):
            self._rest_ports()
            return
        lowest_mv, highest_mv = self._port_limits_mv
        for port in range(self._ports):
            if not lowest_mv <= aux[port] <= highest_mv:
                self._fail(PORT_VOLTAGE, port + 1)
                return
        if not running:
            self._loops.reset()
        result = self._loops.step(goal_ma, aux)
        self._moved = result == MOVED or not running
        if result > 0:
            self._fail(PORT_STUCK, result)

    def _prepare(self) -> None:
        self._ramped = not self._loops.state[LIMITS] & RAMPING or not (self.running or self._moved)
        if self._moved:
            self._bridges.prepare(self._loops.state)

    def _switch(self) -> None:
        bridges, extras, ports = self._bridges, self.extras, self._ports
        if not (bridges.change() if self._moved else bridges.renew()):
            self._fail(LATE_TICK)
        self.running = bridges.running
        self.settled = self._moved = False
        if self.running:
            goal_ma, lag_ns = self._planner.goal_ma, bridges.lag_ns
            for port in range(ports):
                extras[ports + port] = goal_ma[port]
                extras[2 * ports + port] = lag_ns[port]
            extras[3 * ports] = self._loops.state[LIMITS]

    def _fail(self, code: int, cell: int = BOARD) -> None:
        self.off()
        self._latch.add(code, cell)

    def _rest_ports(self) -> None:
        self._bridges.park()
        self.running = self.settled = self._moved = self._ramped = False

    def pause(self) -> None:
        if not self._resting:  # under a fault this is called on every tick
            self._rest_ports()
            self._planner.rest()
            self._active = False
            self._resting = True

    def off(self) -> None:
        self._bridges.off()
        self.pause()
