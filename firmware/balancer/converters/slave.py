"""A slave of the hierarchical system: it estimates its cells' charge, and runs its links as the master asks."""

from array import array
from time import ticks_ms

from balancer.can.connect import open_controller
from balancer.can.slave import SlaveNode
from balancer.control.slave import CLIPPED_MA, Loops
from balancer.control.soc import UNKNOWN, Estimator
from balancer.converters.base import BaseConverter
from balancer.drivers.adc128s102 import ADC128S102, CHANNELS
from balancer.drivers.ltc2636 import LTC2636
from balancer.faults import FAULT_INPUT, LATE_TICK, SENSOR_SILENT
from balancer.gates.slave import LinkHardware
from balancer.gates.timing import LEASE_MS
from balancer.native import const, micropython, ptr8, ptr32
from balancer.protocol import GIVES, RESTS, TAKES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.faults import Latch
    from balancer.readings import Readings

_BAD_READS = const(3)  # in a row, for a fault
_STALLED_MS = const(5)  # without one step of the loops
_FLOW_DEAD_BAND_MA = const(100)
_TICKS_MASK = const(0x3FFFFFFF)
_SIGN = const(0x800000)
_SIGNED = const(0xFFFFFF)

# Indices into the state, which the interrupt shares.
_STEPPING = const(0)
_FAULT = const(1)  # code << 8 | cell
_UNREAD = const(2)
_WIRED = const(3)  # a bench board has no links that could follow
_INJECTED = const(4)
_CHECKED_MS = const(5)
_CELLS = const(6)
_LATE_MS = const(7)


class Converter(BaseConverter):
    aux_names: "tuple[str, ...]" = ("injected",)  # no sensor writes this, so only an injection can

    def __init__(self, config: "dict[str, Any]", readings: "Readings", latch: "Latch") -> None:
        cells = readings.cell_count
        names = [
            name.format(n + 1) for name in ("soc{}_bp", "soc{}_error_bp", "link{}_ma") for n in range(cells)
        ]
        self.extra_names: tuple[str, ...] = tuple(names[:-1] + ["pack_ma"])
        self.extras = array("i", [0] * len(names))
        self.probes: list[tuple[int, tuple[str, ...]]] = [(config["gates"]["enable_gpio"], ("ENABLE",))]

        late_ms = 3 * config["tick_ms"] // 2
        self._state = state = array("i", [0, 0, 0, int(not config["bench"]), 0, ticks_ms(), cells, late_ms])
        self._hardware = hardware = LinkHardware(config, self._interrupt)
        self._loops = loops = Loops(config["links"], cells - 1)
        self._dac = dac = LTC2636(hardware.spi, hardware.select_dac, cells - 1)
        self._node = node = SlaveNode(config, readings, latch, open_controller(config))
        for cell in range(cells):
            node.capacity_mah[cell] = config["soc"]["capacity_mah"][cell]
            node.acceptance_permille[cell] = config["soc"]["acceptance_permille"]
        self._estimator = estimator = Estimator(config["soc"], node.soc_bp, node.soc_sigma_bp)

        self._zeros, cell_ma = array("i", [0] * cells), array("i", [0] * cells)
        self._test_ma = array("i", config["links"]["test_ma"])
        self._goal_ma: Any = self._zeros
        self._cell_mv = readings.cell_mv
        read = ADC128S102(hardware.spi, hardware.select_adc).read
        self._commands, sensed = array("i", [0] * CHANNELS), array("i", [0] * CHANNELS)
        self._stepping = (state, read, loops.step, dac.write, sensed, self._commands)
        currents = (node.link_ma, node.pack_ma, cell_ma)
        steps = (ticks_ms, loops.collect, estimator.update, self._show, node.poll)
        checking = (
            (state, loops.state, readings, readings.aux, readings.cell_mv)
            + currents
            + hardware.enable.checking
        )
        super().__init__(readings, latch, hardware.enable, checking + steps)
        self._showing = (node.soc_bp, node.soc_sigma_bp) + currents + (self.extras, self.flow)
        self._running = (loops.aim, readings.cell_mv, hardware.enable.renew, node.wanted, node.reference_ma)

    @micropython.viper
    def _interrupt(self, pin: object) -> object:
        """With no pin, it is the tick that calls, to measure while the links are off."""
        state_array, read, step, write, sensed, commands = self._stepping
        state = ptr32(state_array)
        if pin and not state[_STEPPING]:
            return None
        if read(sensed) or not state[_WIRED]:
            state[_UNREAD] = 0
            fault = int(step(sensed, commands)) * state[_WIRED]
        else:
            state[_UNREAD] = state[_UNREAD] + 1 if state[_UNREAD] < _BAD_READS else _BAD_READS
            fault = int(SENSOR_SILENT) << 8 if state[_UNREAD] == _BAD_READS else 0
        if fault:
            state[_FAULT] = fault
        if pin and fault:
            state[_STEPPING] = 0
            self._hardware.disable()
        elif pin:
            write(commands)
        return None

    @micropython.viper
    def check(self) -> object:
        (state_array, loop_state, readings, aux_array, cell_mv, link_ma, pack_ma, cell_ma, fault_input, trips,
         clock_ms, collect, update, show, poll) = self._checking  # fmt: skip
        state, aux = ptr32(state_array), ptr32(aux_array)
        if trips():
            self._take_trip()
        elif fault_input():
            self._fail(FAULT_INPUT)
        if not self.running:
            self._interrupt(None)
        now_ms = int(clock_ms())
        elapsed_ms = (now_ms - state[_CHECKED_MS]) & _TICKS_MASK
        state[_CHECKED_MS] = now_ms
        fault = state[_FAULT]
        if fault:
            state[_FAULT] = 0
            if self.running and elapsed_ms >= int(LEASE_MS):  # the links stopped because the lease ran out
                fault = int(LATE_TICK) << 8
            self._fail(fault >> 8, fault & 0xFF)
        if not collect(link_ma, pack_ma, cell_ma) and state[_STEPPING] and elapsed_ms >= _STALLED_MS:
            self._fail(LATE_TICK)

        state[_INJECTED], aux[0] = aux[0], 0
        if state[_UNREAD] == _BAD_READS:
            self._estimator.restart()
        elif state[_INJECTED] or not state[_WIRED]:
            self._estimator.forget()
        else:
            if ptr32(loop_state)[int(CLIPPED_MA)]:
                self._estimator.doubt(ptr32(loop_state)[int(CLIPPED_MA)], elapsed_ms)
            update(cell_mv if readings.valid else self._zeros, cell_ma, elapsed_ms)
        show()
        if elapsed_ms >= state[_LATE_MS]:
            self._node.skip_backlog()
        poll(self.running)
        return None

    @micropython.viper
    def _show(self) -> object:
        soc_bp, bound_bp, link_ma, pack_array, cell_ma, extra_array, flow_array = self._showing
        extras, flow = ptr32(extra_array), ptr8(flow_array)
        state = ptr32(self._state)
        cells, pack_ma = state[_CELLS], ptr32(pack_array)[0]
        for cell in range(cells):
            extras[cell] = -1 if ptr32(soc_bp)[cell] == int(UNKNOWN) else ptr32(soc_bp)[cell]
            extras[cells + cell] = ptr32(bound_bp)[cell]
            own_ma = ((ptr32(cell_ma)[cell] - pack_ma + _SIGN) & _SIGNED) - _SIGN
            flow[cell] = int(RESTS)
            if state[_STEPPING] and (own_ma > _FLOW_DEAD_BAND_MA or own_ma + _FLOW_DEAD_BAND_MA < 0):
                flow[cell] = int(GIVES) if own_ma > 0 else int(TAKES)
            shown_ma = ptr32(link_ma)[cell] if cell + 1 < cells else pack_ma
            extras[2 * cells + cell] = ((shown_ma + _SIGN) & _SIGNED) - _SIGN

    def decide(self, wanted: bool, forced: bool) -> bool:
        if forced or self._state[_INJECTED]:
            # No master speaks for injected cells, so the thresholds decide, and the links carry nothing.
            self._goal_ma = self._test_ma if forced else self._zeros
            return forced or wanted
        self._goal_ma = self._node.reference_ma
        return self._node.wanted()

    @micropython.native
    def run(self) -> bool:
        aim, cell_mv, renew, wanted, reference_ma = self._running
        goal_ma = self._goal_ma
        if goal_ma is reference_ma and not wanted():
            return True
        if not self.running:
            self._start()
        elif not renew():
            self._fail(LATE_TICK)
            return False  # with a goal and no links, the loops would soon find them stuck
        aim(goal_ma, cell_mv)
        return False

    def _start(self) -> None:
        """The controllers wake to references that mean no current at these cell voltages."""
        self._loops.reset()
        self._loops.aim(self._zeros, self._cell_mv)
        self._interrupt(None)
        self._dac.start()
        self._dac.write(self._commands)
        self._driver.start()
        self._hardware.pace(True)
        self._state[_STEPPING] = 1
        self.running = self.settled = True

    def pause(self) -> None:
        """At once, as the links' own controllers finish no cycle."""
        self._state[_STEPPING] = 0
        self._driver.stop()
        self._hardware.pace(False)
        self._loops.reset()
        self.running = self.settled = False
