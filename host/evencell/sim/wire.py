"""A wire that one PIO pin drives and others watch, on one board or across several."""

import itertools
from bisect import bisect_right
from collections.abc import Callable

from balancer.gates.timing import CLOCK_HZ
from evencell.sim.stages.averaged import GatePattern


class Wire:
    """It is pulled down. An edge is seen from the clock after it, whichever board is stepped first."""

    def __init__(self) -> None:
        self.stuck: int | None = None  # a short, which overpowers the driver
        self.on_edge: dict[object, Callable[[int], None]] = {}  # by listener, as is the next
        self.before_break: dict[object, Callable[[int], None]] = {}  # the repeat still holds up to that clock
        self._level = self._level_before = self._edge_clock = 0
        self._levels: list[int] = []  # while the driver's table is skipped: its steps, and where each ends
        self._ends: list[int] = []
        self._began = 0

    @property
    def repeats(self) -> bool:
        return bool(self._ends) and self.stuck is None

    def drive(self, clock: int, level: int) -> None:
        if level != self._level:
            self._level_before, self._level, self._edge_clock = self._level, level, clock
            self._notify(clock)

    def repeat(self, clock: int, pattern: GatePattern) -> None:
        self._levels = [level for level, _ in pattern.steps]
        self._ends = list(itertools.accumulate(round(step_s * CLOCK_HZ) for _, step_s in pattern.steps))
        self._began = clock
        self._notify(clock)

    def break_repeat(self, clock: int) -> None:
        for listener in list(self.before_break.values()):
            listener(clock)
        self._ends = []

    def level(self, clock: int) -> int:
        if self.stuck is not None:
            return self.stuck
        if self._ends and clock > self._began:
            return self._levels[bisect_right(self._ends, (clock - 1 - self._began) % self._ends[-1])]
        return self._level if clock > self._edge_clock else self._level_before

    def next_change(self, clock: int) -> int:
        """Of a wire that repeats: the first clock after this one at which the level may differ."""
        phase = max(clock - 1 - self._began, 0)
        tables, phase = divmod(phase, self._ends[-1])
        return self._began + 1 + tables * self._ends[-1] + self._ends[bisect_right(self._ends, phase)]

    def _notify(self, clock: int) -> None:
        for listener in self.on_edge.values():
            listener(clock)
