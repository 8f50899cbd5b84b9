"""The ZCS power stage: modules at switching level or averaged, their cells and the shared bus."""

from math import expm1, inf

from evencell.errors import InputError
from evencell.sim.cells import Cell
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.stages.zcs_average import ZcsAverage
from evencell.sim.stages.zcs_circuit import DIODE_V, SHOOT_THROUGH, Tank, ZcsCircuit

__all__ = ["Tank", "ZcsStage"]

_EXCHANGE_S = 49e-6  # how long a switching module may see stale voltages: just under a cycle
_LONGEST_AVERAGED_S = 1.0
_SHORTEST_AVERAGED_S = 1e-4
_CELL_SETTLING_SHARE = 0.2  # of a cell's time constant, in one averaged step
_STRAY_LIMIT = 1.5  # a step may end a little outside the trust region; the next one refits


class _Module:
    def __init__(self, tank: Tank, index: int, cells: list[Cell]) -> None:
        self.first_cell = 2 * index
        self.lower, self.upper = cells[2 * index : 2 * index + 2]
        self.circuit = ZcsCircuit(tank)
        self.average: ZcsAverage | None = None
        self.gates = 0
        self.time_s = 0.0
        self.resting = True


class ZcsStage:
    def __init__(self, tank: Tank, bus_capacitance_f: float, cells: list[Cell]) -> None:
        if not cells or len(cells) % 2:
            raise InputError(f"Each ZCS module serves two cells; give an even number, not {len(cells)}.")
        if not bus_capacitance_f > 0:
            raise InputError("The bus capacitance must be positive.")
        self.tank, self.cells = tank, cells
        self.bus_v = self.load_a = self.peak_current_a = 0.0
        self.bus_held = self.shoot_through = False
        self.charge_c = [0.0] * len(cells)
        self._bus_f = bus_capacitance_f
        self._modules = [_Module(tank, index, cells) for index in range(len(cells) // 2)]
        self._time_s = 0.0  # of the cells and the bus; a switching module may be ahead
        # A small bus moves further with each pulse, so it needs updating more often.
        self._exchange_s = _EXCHANGE_S * min(1.0, max(0.02, bus_capacitance_f / (500 * tank.capacitance_f)))

    def set_gates(self, module: int, time_s: float, gates: int) -> None:
        """Run at switching level from now on. An averaged module resumes at its pattern's start."""
        unit = self._modules[module]
        if unit.average:
            self.advance(time_s)
            unit.circuit = unit.average.circuit_at(0.0, self._ports_v(unit))
            unit.average = None
        else:
            self._reach(unit, time_s)
        unit.gates, unit.resting = gates, False
        if SHOOT_THROUGH[gates]:
            self.shoot_through = True

    def comparators(self, module: int, time_s: float) -> int:
        current_a = self.tank_current_a(module, time_s)
        return (current_a > self.tank.threshold_a) | (current_a < -self.tank.threshold_a) << 1

    def tank_current_a(self, module: int, time_s: float) -> float:
        unit = self._modules[module]
        if unit.average:
            self.advance(time_s)
            phase_s = (time_s - unit.average.start_s) % unit.average.pattern.period_s
            return unit.average.circuit_at(phase_s, self._ports_v(unit)).current_a
        self._reach(unit, time_s)
        return unit.circuit.current_a

    def average(self, module: int, time_s: float, pattern: GatePattern) -> None:
        """Repeat `pattern` from now on, by the averaged model."""
        self.advance(time_s)
        unit = self._modules[module]
        unit.average = ZcsAverage(self.tank, pattern, time_s, self._ports_v(unit))
        unit.resting = True
        if any(SHOOT_THROUGH[gates] for gates in pattern.masks):
            self.shoot_through = True

    def advance(self, time_s: float) -> None:
        """Bring every module, the cells and the bus to this time."""
        while self._time_s < time_s:
            end_s = time_s
            for unit in self._modules:
                if not unit.resting and end_s > self._time_s + 2 * self._exchange_s:
                    end_s = max(self._time_s + self._exchange_s, *(each.time_s for each in self._modules))
            for unit in self._modules:
                if not unit.resting:
                    self._switch(unit, end_s)
            self._exchange(end_s)

    def _ports_v(self, unit: _Module) -> tuple[float, float, float]:
        return unit.lower.terminal_v, unit.upper.terminal_v, self.bus_v

    def _reach(self, unit: _Module, time_s: float) -> None:
        if time_s - self._time_s > self._exchange_s:
            self.advance(time_s)
        else:
            self._switch(unit, time_s)

    def _switch(self, unit: _Module, time_s: float) -> None:
        circuit = unit.circuit
        if not unit.resting and time_s > unit.time_s:
            circuit.peak_a = self.peak_current_a
            unit.resting = circuit.run(
                unit.gates, time_s - unit.time_s, unit.lower.terminal_v, unit.upper.terminal_v, self.bus_v
            )
            self.peak_current_a = circuit.peak_a
        unit.time_s = time_s

    def _exchange(self, end_s: float) -> None:
        """Move the cells and the bus on, by the charge of the switching modules and by the averaged ones."""
        span_s = end_s - self._time_s
        bus_a = 0.0
        averaged = []
        for unit in self._modules:
            unit.time_s = end_s
            if unit.average:
                averaged.append((unit, unit.average))
                continue
            circuit = unit.circuit
            self._draw(unit, circuit.lower_c / span_s, circuit.upper_c / span_s, span_s)
            bus_a += circuit.bus_c / span_s
            circuit.lower_c = circuit.upper_c = circuit.bus_c = 0.0
        if averaged:
            step_s = inf
            while span_s > 0:
                step_s = self._averaged_step(averaged, bus_a, min(span_s, 2 * step_s, _LONGEST_AVERAGED_S))
                span_s -= step_s
        elif bus_a and not self.bus_held:
            self.bus_v = max(self.bus_v - bus_a * span_s / self._bus_f, -DIODE_V)
        self._time_s = end_s

    def _averaged_step(
        self, averaged: list[tuple[_Module, ZcsAverage]], bus_a: float, step_s: float
    ) -> float:
        """Take the longest step, up to `step_s`, over which the fits hold. Returns its length."""
        for unit, model in averaged:
            lower, upper = unit.lower, unit.upper
            lower_v, upper_v = lower.terminal_v, upper.terminal_v
            if model.strayed(lower_v, upper_v, self.bus_v) > 1.0:
                model.refit(self._ports_v(unit))
            if (peak_a := model.peak_a(lower_v, upper_v, self.bus_v)) > self.peak_current_a:
                self.peak_current_a = peak_a
            rate = model.cell_conductance_s * (lower.volts_per_coulomb + upper.volts_per_coulomb)
            if rate * step_s > _CELL_SETTLING_SHARE and not (lower.held and upper.held):
                step_s = _CELL_SETTLING_SHARE / rate
        while True:
            amperes, siemens = bus_a, 0.0
            for unit, model in averaged:
                module_a, module_s = model.couple(unit.lower, unit.upper, self.load_a, step_s)
                amperes += module_a
                siemens += module_s
            mean_v, end_v = self._bus_response(amperes, siemens, step_s)
            draws = []
            for unit, model in averaged:
                lower_a, upper_a, strayed = model.outcome(mean_v, end_v)
                if strayed <= _STRAY_LIMIT or step_s <= _SHORTEST_AVERAGED_S:
                    draws.append((unit, lower_a, upper_a))
            if len(draws) == len(averaged):
                break
            step_s /= 2
        for unit, lower_a, upper_a in draws:
            self._draw(unit, lower_a, upper_a, step_s)
        self.bus_v = end_v
        return step_s

    def _bus_response(self, amperes: float, siemens: float, step_s: float) -> tuple[float, float]:
        """The bus's exact (mean, final) voltage while amperes + siemens * bus_v is drawn from it."""
        if self.bus_held:
            return self.bus_v, self.bus_v
        slew_v = -(amperes + siemens * self.bus_v) * step_s / self._bus_f
        nepers = siemens * step_s / self._bus_f
        if nepers < 1e-6:
            return self.bus_v + slew_v / 2, self.bus_v + slew_v
        share = -expm1(-nepers) / nepers
        return self.bus_v + slew_v * (1 - share) / nepers, self.bus_v + slew_v * share

    def _draw(self, unit: _Module, lower_a: float, upper_a: float, duration_s: float) -> None:
        unit.lower.draw(lower_a + self.load_a, duration_s)
        unit.upper.draw(upper_a + self.load_a, duration_s)
        self.charge_c[unit.first_cell] += lower_a * duration_s
        self.charge_c[unit.first_cell + 1] += upper_a * duration_s
