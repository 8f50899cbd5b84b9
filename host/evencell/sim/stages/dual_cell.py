"""The dual-cell link between its cells and its auxiliary battery: edge by edge, or averaged."""

from math import expm1
from weakref import WeakKeyDictionary

from evencell.sim.cells import DECOUPLING_S, Cell
from evencell.sim.stages.averaged import GatePattern, Steps
from evencell.sim.stages.dual_cell_circuit import (
    S1,
    S36,
    Cycle,
    Winding,
    conduct,
    mean_period,
    steady_cycle,
)

_LONGEST_STEP_S = 0.025  # of the averaged model
_LONGEST_PERIOD_S = 100e-6
_NUDGE_V = 1e-4
_SETTLED_V = 5e-6
_MOST_ITERATIONS = 12
_FIRST_OF_PAIRS = S1 | S36  # each one's partner is the next bit up


class DualCellStage:
    def __init__(self, winding: Winding, cells: list[Cell], aux_v: float) -> None:
        self.winding = winding
        self.cells = cells
        self.aux_v = aux_v  # an ideal source
        self.filtered_a = [0.0, 0.0, 0.0]  # behind the decoupling capacitors, where the shunts are
        self.load_a = 0.0
        self.peak_current_a = 0.0
        self.shoot_through = False
        self._gates = 0
        self._current_a = 0.0
        self._time_s = self._drawn_until_s = 0.0
        self._drawn_c, self._undrawn_c = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
        self._period: Steps | None = None  # while averaging
        self._periods: WeakKeyDictionary[GatePattern, Steps] = WeakKeyDictionary()
        self._solved: tuple[object, Cycle] | None = None

    @property
    def charge_c(self) -> list[float]:
        return [self._drawn_c[port] + self._undrawn_c[port] for port in (0, 1)]

    @property
    def aux_charge_c(self) -> float:
        return self._drawn_c[2] + self._undrawn_c[2]

    def set_gates(self, module: int, time_s: float, gates: int) -> None:
        self.advance(time_s)
        if gates & ~self._gates & S1:
            self._draw()  # whole periods, so that the cells see no ripple
        if gates & gates >> 1 & _FIRST_OF_PAIRS:
            self.shoot_through = True
        self._gates, self._period = gates, None

    def tank_current_a(self, module: int, time_s: float) -> float:
        self.advance(time_s)
        return self._current_a

    def average(self, module: int, time_s: float, pattern: GatePattern) -> None:
        self.advance(time_s)
        self._draw()
        if pattern not in self._periods:
            self._periods[pattern] = mean_period(pattern.steps)
        self.shoot_through |= any(gates & gates >> 1 & _FIRST_OF_PAIRS for gates in pattern.masks)
        self._period = self._periods[pattern]

    def advance(self, time_s: float) -> None:
        if self._period:
            while self._time_s < time_s:
                self._follow(self._period, min(time_s, self._time_s + _LONGEST_STEP_S))
        elif time_s > self._time_s:
            lower, upper = self.cells
            ports_v = (lower.terminal_v, upper.terminal_v, self.aux_v)
            self._current_a = current_a = conduct(
                self.winding, self._gates, ports_v, self._current_a, time_s - self._time_s, self._undrawn_c
            )
            if abs(current_a) > self.peak_current_a:
                self.peak_current_a = abs(current_a)
            self._time_s = time_s
            if time_s - self._drawn_until_s > _LONGEST_PERIOD_S:
                self._draw()

    def _follow(self, period: Steps, until_s: float) -> None:
        span_s, self._time_s = until_s - self._time_s, until_s
        cycle = self._loaded_cycle(period, span_s)
        self._current_a, self.peak_current_a = cycle.start_a, max(self.peak_current_a, cycle.peak_a)
        for port, current_a in enumerate(cycle.currents_a):
            self._undrawn_c[port] += current_a * span_s
        self._draw()

    def _draw(self) -> None:
        span_s, self._drawn_until_s = self._time_s - self._drawn_until_s, self._time_s
        if span_s <= 0:
            return
        fading, filtered_a = expm1(-span_s / DECOUPLING_S), self.filtered_a
        for port, charge_c in enumerate(self._undrawn_c):
            self._drawn_c[port] += charge_c
            filtered_a[port] += (filtered_a[port] - charge_c / span_s) * fading
            if port < 2:
                self.cells[port].draw(charge_c / span_s + self.load_a, span_s)
        self._undrawn_c = [0.0, 0.0, 0.0]

    def _cycle(self, period: Steps, cell1_v: float, cell2_v: float) -> Cycle:
        ports_v = (cell1_v, cell2_v, self.aux_v)
        key = (period, ports_v, self.winding)
        if not self._solved or self._solved[0] != key:
            self._solved = key, steady_cycle(self.winding, period, ports_v, self._current_a)
        return self._solved[1]

    def _loaded_cycle(self, period: Steps, span_s: float) -> Cycle:
        """A cell's resistance is as large as the loop's, so the two are solved together, by Newton's method."""
        (open1_v, ohms1), (open2_v, ohms2) = (cell.thevenin(span_s) for cell in self.cells)
        open1_v, open2_v = open1_v - ohms1 * self.load_a, open2_v - ohms2 * self.load_a
        v1, v2 = open1_v - ohms1 * self.filtered_a[0], open2_v - ohms2 * self.filtered_a[1]
        for iteration in range(_MOST_ITERATIONS):
            cycle = self._cycle(period, v1, v2)
            i1, i2, _ = cycle.currents_a
            miss1_v, miss2_v = open1_v - ohms1 * i1 - v1, open2_v - ohms2 * i2 - v2
            if abs(miss1_v) + abs(miss2_v) < _SETTLED_V:
                break
            by_v1 = self._cycle(period, v1 + _NUDGE_V, v2).currents_a
            by_v2 = self._cycle(period, v1, v2 + _NUDGE_V).currents_a
            a, b = 1 + ohms1 * (by_v1[0] - i1) / _NUDGE_V, ohms1 * (by_v2[0] - i1) / _NUDGE_V
            c, d = ohms2 * (by_v1[1] - i2) / _NUDGE_V, 1 + ohms2 * (by_v2[1] - i2) / _NUDGE_V
            share = (1 if iteration < 3 else 0.5) / (a * d - b * c)  # full steps can circle a diode's corner
            v1, v2 = v1 + share * (d * miss1_v - b * miss2_v), v2 + share * (a * miss2_v - c * miss1_v)
        return cycle
