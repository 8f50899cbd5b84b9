"""The LLC power stage: the tanks at switching level or averaged, and their cells."""

from operator import sub
from typing import NamedTuple

import numpy as np

from evencell.errors import InputError
from evencell.sim.cells import Cell
from evencell.sim.stages.averaged import GatePattern, Vector
from evencell.sim.stages.llc_average import Array, LlcAverage, shortest_repeat
from evencell.sim.stages.llc_circuit import MINUS, PLUS, Outcome, Parts, Tanks, run

_EXCHANGE_S = 50e-6  # how long the switching tanks may see stale cell voltages
_SAME_STATE = 5e-5  # volts and amperes
_SAME_SOURCE_V = 5e-5
_LONGEST_AVERAGED_S = 1.0
_SHORTEST_AVERAGED_S = 1e-5
_CELL_SETTLING_SHARE = 0.2  # of a cell's time constant, in one averaged step
_STRAY_LIMIT = 1.5  # a step may end a little outside the trust region; the next one refits


class _Solved(NamedTuple):
    duration_s: float
    source_v: Vector
    start: Tanks
    outcome: Outcome


def _source_v(cell: Cell, load_a: float) -> float:
    """The voltage behind the cell's resistance, which the tank's own loop contains."""
    if cell.held:
        return cell.terminal_v
    return cell.open_circuit_v - cell.relaxation_v - cell.resistance_ohm * load_a


def _distance(first: Vector, second: Vector) -> float:
    return float(max(map(abs, map(sub, first, second))))


class LlcStage:
    """All the half-bridges share their gates, so they are one module."""

    def __init__(self, parts: Parts, cells: list[Cell]) -> None:
        if len(cells) != len(parts.inductances_h):
            raise InputError(f"There are {len(cells)} cells; give one inductance for each.")
        self.parts, self.cells = parts, cells
        self.load_a = self.peak_current_a = 0.0
        self.shoot_through = False
        self.reuses_steps = True
        self.charge_c = [0.0] * len(cells)
        self.clamped_c = [0.0] * len(cells)  # through each cell's clamp diodes
        self._time_s = self._edge_s = 0.0  # of the cells, and of the tanks
        self._tanks = Tanks.at_rest((0.0,) * len(cells))
        self._gates = self._gates_before = 0
        self._resting = True
        self._seen_v: Vector = (0.0,) * len(cells)
        self._pending: list[Vector] = []  # charges that the cells have yet to give
        self._solved: dict[tuple[int, int], _Solved] = {}
        self._model: LlcAverage | None = None  # kept through a pause
        self._average: LlcAverage | None = None
        self._average_from_s = self._offset_s = 0.0

    def set_gates(self, module: int, time_s: float, gates: int) -> None:
        """Run at switching level from now on. An averaged stage resumes at its pattern's start."""
        self.advance(time_s)
        if self._average:
            self._tanks = self._average.tanks_at(-self._offset_s, self._sources_v())
            self._average = None
            self._look_at_cells()
        else:
            self._switch(time_s)
        self._gates_before, self._gates, self._resting = self._gates, gates, False
        self.shoot_through |= gates == PLUS | MINUS

    def tank_current_a(self, module: int, time_s: float) -> float:
        """Here `module` counts the tanks, from the pack's negative end."""
        self.advance(time_s)
        if self._average:
            phase_s = time_s - self._average_from_s - self._offset_s
            return self._average.tanks_at(phase_s, self._sources_v()).current_a[module]
        tanks = self._tanks
        if time_s > self._edge_s and not self._resting:
            tanks = run(self.parts, tanks, self._gates, time_s - self._edge_s, self._seen_v).tanks
        return tanks.current_a[module]

    def average(self, module: int, time_s: float, pattern: GatePattern) -> None:
        """Repeat `pattern` from now on, by the averaged model."""
        self.advance(time_s)
        self._switch(time_s)
        self._exchange()
        steps, self._offset_s = shortest_repeat(pattern)
        if not self._model or self._model.steps != steps:
            self._model = LlcAverage(self.parts, steps)
        self._average, self._average_from_s = self._model, time_s
        self.shoot_through |= PLUS | MINUS in pattern.masks

    def advance(self, time_s: float) -> None:
        """While the gates switch, this stops at their last edge, so that looking never cuts a step in two."""
        if self._average:
            while self._time_s < time_s:
                self._averaged_step(self._average, time_s)
            self._edge_s = self._time_s
            return
        while not self._resting and time_s - self._edge_s > _EXCHANGE_S:
            self._switch(self._edge_s + _EXCHANGE_S)
            self._exchange()
            self._resting = not any(self._tanks.current_a) and self._gates not in (PLUS, MINUS)
        if self._resting:
            self._switch(time_s)
        if self._resting or self._edge_s - self._time_s > _EXCHANGE_S:
            self._exchange()

    def _sources_v(self) -> Array:
        return np.array([_source_v(cell, self.load_a) for cell in self.cells])

    def _look_at_cells(self) -> None:
        source_v = tuple([_source_v(cell, self.load_a) for cell in self.cells])
        if _distance(source_v, self._seen_v) > _SAME_SOURCE_V:
            self._seen_v = source_v

    def _switch(self, time_s: float) -> None:
        """In the steady state each step is that of the period before, and need not be solved again."""
        duration_s = round(time_s - self._edge_s, 12)
        self._edge_s = max(self._edge_s, time_s)
        if duration_s <= 0 or self._resting:
            return
        tanks, key = self._tanks, (self._gates_before, self._gates)
        known = self._solved.get(key)
        if not (
            known
            and self.reuses_steps
            and abs(known.duration_s - duration_s) < 1e-10
            and known.source_v is self._seen_v
            and (known.start is tanks or max(map(_distance, known.start, tanks)) < _SAME_STATE)
        ):
            outcome = run(self.parts, tanks, self._gates, duration_s, self._seen_v)
            known = self._solved[key] = _Solved(duration_s, self._seen_v, tanks, outcome)
        self._tanks, charge_c, clamped_c, peak_a = known.outcome
        self._pending.append(charge_c + clamped_c)
        self.peak_current_a = max(self.peak_current_a, peak_a)

    def _exchange(self) -> None:
        """Bring the cells up to the tanks' time."""
        span_s, count = self._edge_s - self._time_s, len(self.cells)
        if span_s > 0:
            moved_a = [sum(column) / span_s for column in zip(*self._pending, strict=True)]
            self._draw(moved_a[:count] or [0.0] * count, moved_a[count:] or [0.0] * count, span_s)
            self._pending.clear()
            self._time_s = self._edge_s
        self._look_at_cells()

    def _averaged_step(self, model: LlcAverage, end_s: float) -> None:
        """One midpoint step towards `end_s`, as long as the fit and the cells' time constants allow."""
        source_v = self._sources_v()
        model.cover(source_v)
        sags = [
            0.0 if cell.held else cell.volts_per_coulomb + cell.relaxation_ohm / cell.relaxation_s
            for cell in self.cells
        ]
        currents_a, _, peak_a = model.outputs_a(source_v)
        volts_per_s = -(currents_a + self.load_a) * sags
        settling_s = _CELL_SETTLING_SHARE / (model.stiffness_s * max(sags) + 1e-9)
        step_s = min(end_s - self._time_s, _LONGEST_AVERAGED_S, settling_s)
        while step_s > _SHORTEST_AVERAGED_S and model.strayed(source_v + volts_per_s * step_s) > _STRAY_LIMIT:
            step_s /= 2
        currents_a, clamped_a, _ = model.outputs_a(source_v + volts_per_s * (step_s / 2))
        self._draw(currents_a.tolist(), clamped_a.tolist(), step_s)
        self.peak_current_a = max(self.peak_current_a, peak_a)
        self._time_s = end_s if step_s == end_s - self._time_s else self._time_s + step_s

    def _draw(self, currents_a: list[float], clamped_a: list[float], duration_s: float) -> None:
        for index, cell in enumerate(self.cells):
            cell.draw(currents_a[index] + self.load_a, duration_s)
            self.charge_c[index] += currents_a[index] * duration_s
            self.clamped_c[index] += clamped_a[index] * duration_s
