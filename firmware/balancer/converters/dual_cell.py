"""The dual-cell link: a half-bridge across two cells, and a full bridge onto an auxiliary battery."""

from balancer.control.dual_cell import (
    AUX_MV,
    BIAS,
    JUMPED,
    LIMITS,
    NO_ROOM,
    OFFSET_MA,
    PHASE,
    POWER_MW,
    RAMPING,
    REPORTED,
    SATURATED,
    THETA_PS,
    THETA_Q4,
    Loops,
)
from balancer.control.dual_cell_modes import GOAL_OFFSET_MA, GOAL_POWER_MW, MODE_NAMES, Planner
from balancer.control.dual_cell_wires import CELL1_MV, CELL2_MV, Believed
from balancer.converters.base import BaseConverter
from balancer.faults import (
    AUX_VOLTAGE,
    DC_OFFSET,
    FAULT_INPUT,
    LATE_TICK,
    NO_EFFECT,
    OPEN_WIRE,
    OVERCURRENT,
)
from balancer.gates.dual_cell_driver import Driver
from balancer.gates.facts import DUAL_CELL_GATES, DUAL_CELL_LEASE_MS
from balancer.native import const, micropython, ptr8, ptr32
from balancer.protocol import GIVES, RESTS, TAKES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.faults import Latch
    from balancer.readings import Readings

_AUX_MA = const(3)
_FLOW_DEAD_BAND_MA = const(50)
_SIGN = const(0x800000)
_SIGNED = const(0xFFFFFF)


class Converter(BaseConverter):
    aux_names: "tuple[str, ...]" = ("aux_mv", "cell1_ma", "cell2_ma", "aux_ma")
    extra_names: "tuple[str, ...]" = REPORTED
    mode_names: "tuple[str, ...]" = MODE_NAMES

    def __init__(self, config: "dict[str, Any]", readings: "Readings", latch: "Latch") -> None:
        gates = config["gates"]
        driver = Driver(config, DUAL_CELL_LEASE_MS)
        modulator = driver.modulator
        self._loops = loops = Loops(config, modulator.period_clocks, modulator.most_phase_clocks)
        self._believed = believed = Believed(readings, loops.most_jump_mv)
        checking = driver.checking + (readings.aux, loops.state, believed.follow)
        super().__init__(readings, latch, driver, checking)
        self.extras: Any = memoryview(loops.state)[: len(REPORTED)]
        self.probes = [(gates["first_gpio"], DUAL_CELL_GATES)]
        self._aux_limits_mv = (config["aux"]["undervoltage_mv"], config["aux"]["overvoltage_mv"])
        buffers = (readings.cell_mv, readings.aux, loops.state, self.flow) + self._aux_limits_mv
        self._running = (buffers, (loops.step, driver.write, driver.next_table, driver.renew))

    def configure(self, settings: "dict[str, int]") -> None:
        planner = Planner(settings, self._loops.most_offset_ma)
        self._believed.configure(settings)
        steps = (planner.plan, planner.state, self._loops.start, self._believed.state)
        self._deciding = steps + (self._readings.cell_mv, self._readings.aux, self.flow) + self._aux_limits_mv

    @micropython.native
    def decide(self, wanted: bool, forced: bool) -> bool:
        if not wanted and not forced:
            return False
        plan, goals, start, believed, cell_mv, aux, flow, lowest_mv, highest_mv = self._deciding
        cell1_mv, cell2_mv, aux_mv = cell_mv[0], cell_mv[1], aux[0]
        if aux_mv < lowest_mv or aux_mv > highest_mv:
            self._fail(AUX_VOLTAGE)
            return False
        flow[0] = flow[1] = 4 * plan(cell1_mv, cell2_mv, aux_mv)
        # From readings that have jumped, the first step then stops the link before any gate is on.
        start(goals[GOAL_OFFSET_MA], goals[GOAL_POWER_MW], believed[CELL1_MV] - believed[CELL2_MV])
        return True

    @micropython.viper
    def check(self) -> object:
        fault_input, trips, aux_array, state_array, follow = self._checking
        follow(self.running)
        aux, state = ptr32(aux_array), ptr32(state_array)
        state[int(AUX_MV)] = aux[0]
        state[int(POWER_MW)] = (((aux[_AUX_MA] + _SIGN) & _SIGNED) - _SIGN) * ((aux[0] + 4) >> 3) // 125
        state[int(OFFSET_MA)] = ((aux[1] - aux[2] + _SIGN) & _SIGNED) - _SIGN
        if trips():
            self._take_trip()
        elif fault_input():
            self._fail(FAULT_INPUT)

    @micropython.viper
    def run(self) -> object:
        buffers, steps = self._running
        cell_array, aux_array, state_array, flow_array, lowest_mv, highest_mv = buffers
        step, write, next_table, renew = steps
        cell_mv, aux = ptr32(cell_array), ptr32(aux_array)
        state, flow = ptr32(state_array), ptr8(flow_array)
        if aux[0] < int(lowest_mv) or aux[0] > int(highest_mv):
            self._fail(AUX_VOLTAGE)
            return  # type: ignore[return-value]
        limits = int(step(cell_mv[0], cell_mv[1]))
        if limits >= int(SATURATED):
            self._stop_for(limits)
            return  # type: ignore[return-value]
        write(next_table(), state[int(THETA_Q4)] - int(BIAS), state[int(PHASE)] - int(BIAS))
        for cell in range(2):
            current_ma = ((aux[cell + 1] + _SIGN) & _SIGNED) - _SIGN
            flow[cell] = flow[cell] & 0xFC
            if current_ma > _FLOW_DEAD_BAND_MA or current_ma + _FLOW_DEAD_BAND_MA < 0:
                flow[cell] = flow[cell] | (int(GIVES) if current_ma > 0 else int(TAKES))
        if not limits & int(RAMPING):
            self.settled = True
        if not self.running:
            self._driver.start()
            self.running = True
        elif not renew():
            self._fail(LATE_TICK)

    def _stop_for(self, limits: int) -> None:
        if limits & SATURATED:
            self._fail(DC_OFFSET)
        elif limits & JUMPED:
            self._fail(OPEN_WIRE, self._believed.loose_wire())
        else:
            self._fail(OVERCURRENT if limits & NO_ROOM else NO_EFFECT, self._readings.furthest_cell())

    def pause(self) -> None:
        self._driver.park()
        self.running = self.settled = False
        state = self._loops.state
        for index in range(THETA_PS, LIMITS + 1):
            state[index] = 0

    def off(self) -> None:
        BaseConverter.off(self)
        self.flow[0] = self.flow[1] = RESTS  # decide() names the mode before any start
