"""The flyback power stage: one ring of bridges and their cells, at switching level or averaged."""

from evencell.errors import InputError
from evencell.profiles.flyback.ring import Parts, Vector, ring_of
from evencell.sim.cells import Cell
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.stages.flyback_average import Source, Steady, Steps, merge, source_of, steady_state

_EXCHANGE_NS = 200_000  # how long the switching ring may see stale voltages
_TRUST_V = 0.002  # how far a cell may move before the averaged currents are worked out again
_SHORTEST_AVERAGED_S = 1e-4
_KEPT_PATTERNS = 64


class FlybackStage:
    """A module is `gates_per_module` bridges whose gates change together. Modules need no common time base,
    but their edges must arrive in order of time; one that is late takes effect at once.

    Both switches of a bridge are meant to be on together, so `shoot_through` stands for this converter's own
    way of burning a switch: a gate came on again before the ring had reset.
    """

    def __init__(self, parts: Parts, cells: list[Cell], gates_per_module: int = 1) -> None:
        if len(cells) != 2 * parts.bridges:
            raise InputError(f"{parts.bridges} bridges serve {2 * parts.bridges} cells, not {len(cells)}.")
        self.cells = cells
        self.charge_c = [0.0] * len(cells)
        self.load_a = self.peak_current_a = 0.0
        self.shoot_through = False
        self.reuses_steps = True
        self._ring = ring_of(parts)
        self._width = gates_per_module
        self._time_ns = self._last_edge_ns = 0
        self._fixed_gates = 0  # of the modules that are not averaged
        self._sources: dict[int, Source] = {}
        self._period: Steps = ()
        self._steady: dict[Steps, Steady] = {}  # a ring goes back and forth between a few patterns
        # The switching level. Its state is None after an averaged stretch, until something asks for it.
        self._currents_a: Vector | None = self._ring.at_rest
        self._gates = self._fired = 0  # now, and since the ring was last at rest
        self._cells_ns = 0
        self._cell_v: Vector = ()
        self._owed_c: list[Vector] = []

    def set_gates(self, module: int, time_s: float, gates: int) -> None:
        """Run at switching level from now on. An averaged module resumes at its pattern's start."""
        self._reach(round(time_s * 1e9))
        if self._sources.pop(module, None) and not self._sources:
            self._currents_a, self._gates, self._fired = self._ring.at_rest, 0, 0
        self._set_fixed(module, gates)
        self._last_edge_ns = self._time_ns

    def tank_current_a(self, module: int, time_s: float) -> float:
        """The current in one winding: a scope counts them like the cells, whatever the modules are."""
        self._reach(round(time_s * 1e9))
        return self._windings_a()[module]

    def average(self, module: int, time_s: float, pattern: GatePattern) -> None:
        """Repeat `pattern` from now on. The averaged model takes over once no module has edges of its own."""
        self.advance(time_s)
        self._sources[module] = source_of(pattern, round(time_s * 1e9), module * self._width)
        self._set_fixed(module, 0)

    def advance(self, time_s: float) -> None:
        self._reach(round(time_s * 1e9))
        self._exchange()

    def _set_fixed(self, module: int, gates: int) -> None:
        shift = module * self._width
        self._fixed_gates = self._fixed_gates & ~((1 << self._width) - 1 << shift) | gates << shift
        self._period = ()

    def _reach(self, time_ns: int) -> None:
        if time_ns <= self._time_ns:
            return
        if not self._sources:
            self._switch(self._fixed_gates, time_ns - self._time_ns)
            return
        period_ns = max(source.period_ns for source in self._sources.values())
        all_averaged = len(self._sources) * self._width == self._ring.parts.bridges
        until_ns = self._time_ns if all_averaged else min(time_ns, self._last_edge_ns + 2 * period_ns)
        for gates, duration_ns in merge(self._sources.values(), self._fixed_gates, self._time_ns, until_ns):
            self._switch(gates, duration_ns)
        if time_ns > self._time_ns:
            self._exchange()
            self._run_averaged((time_ns - self._time_ns) * 1e-9, period_ns)
            self._time_ns = self._cells_ns = time_ns
            self._currents_a = None

    def _windings_a(self) -> Vector:
        if self._currents_a is None:
            # A ring that resets has no memory beyond a period.
            from_ns = self._time_ns - 2 * max(source.period_ns for source in self._sources.values())
            steps = merge(self._sources.values(), 0, from_ns, self._time_ns)
            steps_s = [(gates, duration_ns * 1e-9) for gates, duration_ns in steps]
            self._currents_a = self._ring.play(steps_s, self._ring.at_rest, self._terminals_v()).currents_a
            self._gates, self._fired = steps[-1][0], 0
        return self._currents_a

    def _terminals_v(self) -> Vector:
        return tuple([round(cell.terminal_v, 4) for cell in self.cells])

    def _switch(self, gates: int, duration_ns: int) -> None:
        currents_a = self._windings_a()
        self.shoot_through |= bool(gates & ~self._gates & self._fired)
        self._gates, self._fired = gates, self._fired | gates
        self._time_ns += duration_ns
        if gates or any(currents_a):
            self._cell_v = self._cell_v or self._terminals_v()
            step = self._ring.step if self.reuses_steps else self._ring.solve
            currents_a, charges_c, peak_a, _ = step(gates, duration_ns * 1e-9, currents_a, self._cell_v)
            self._currents_a = currents_a
            self._owed_c.append(charges_c)
            if peak_a > self.peak_current_a:
                self.peak_current_a = peak_a
        if not gates and not any(currents_a):
            self._fired = 0
        if self._time_ns - self._cells_ns >= _EXCHANGE_NS:
            self._exchange()

    def _exchange(self) -> None:
        """Take from the cells what the switching level has drawn since the last time."""
        if span_s := (self._time_ns - self._cells_ns) * 1e-9:
            owed_c = zip(self._ring.at_rest, *self._owed_c, strict=True)
            self._draw(tuple([sum(charges_c) / span_s for charges_c in owed_c]), span_s)
            self._cells_ns, self._owed_c = self._time_ns, []
        self._cell_v = ()

    def _run_averaged(self, span_s: float, period_ns: int) -> None:
        if not self._period:
            start_ns = min(source.start_ns for source in self._sources.values())
            self._period = merge(self._sources.values(), self._fixed_gates, start_ns, start_ns + period_ns)
            if len(self._steady) > _KEPT_PATTERNS:
                self._steady.clear()
        while span_s > 0:
            steady, cell_v = self._steady.get(self._period), self._terminals_v()
            if not steady or max(abs(a - b) for a, b in zip(cell_v, steady.cell_v, strict=True)) > _TRUST_V:
                self._steady[self._period] = steady = steady_state(self._ring, self._period, cell_v)
            self.peak_current_a = max(self.peak_current_a, steady.peak_a)
            self.shoot_through |= not steady.resets
            volts_per_s = max(
                0.0 if cell.held else abs(current_a + self.load_a) * cell.volts_per_coulomb
                for cell, current_a in zip(self.cells, steady.currents_a, strict=True)
            )
            step_s = min(span_s, max(_TRUST_V / (volts_per_s + 1e-12), _SHORTEST_AVERAGED_S))
            self._draw(steady.currents_a, step_s)
            span_s -= step_s

    def _draw(self, currents_a: Vector, duration_s: float) -> None:
        for index, cell in enumerate(self.cells):
            cell.draw(currents_a[index] + self.load_a, duration_s)
            self.charge_c[index] += currents_a[index] * duration_s
