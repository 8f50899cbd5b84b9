"""The averaged flyback ring: one period of the measured gates, replayed whenever the cells have moved."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from evencell.profiles.flyback.ring import Ring, Vector
from evencell.sim.stages.averaged import GatePattern, repeat_length

Steps = tuple[tuple[int, int], ...]  # gates, duration_ns

_MOST_PERIODS = 200  # of a ring that does not reset, on the way to its steady state
_SETTLED_A = 1e-4


class Source(NamedTuple):
    """Gates that repeat from `start_ns`."""

    steps: Steps
    start_ns: int

    @property
    def period_ns(self) -> int:
        return sum(duration_ns for _, duration_ns in self.steps)

    def at(self, time_ns: int) -> tuple[int, int]:
        """The gates, and how much longer they stay."""
        left_ns = -((time_ns - self.start_ns) % self.period_ns)
        for gates, duration_ns in self.steps:
            if (left_ns := left_ns + duration_ns) > 0:
                return gates, left_ns
        raise AssertionError("the phase lies inside the period")


class Steady(NamedTuple):
    cell_v: Vector
    currents_a: Vector  # mean, from each cell
    peak_a: float
    resets: bool


def _joined(steps: Iterable[tuple[int, int]]) -> Steps:
    runs = groupby((step for step in steps if step[1]), key=lambda step: step[0])
    return tuple((gates, sum(duration_ns for _, duration_ns in run)) for gates, run in runs)


@lru_cache(64)
def _shortest_repeat(pattern: GatePattern) -> tuple[Steps, int]:
    """A table holds many equal periods. Returns one, and how far into the table it begins."""
    steps = _joined((gates, round(duration_s * 1e9)) for gates, duration_s in pattern.steps)
    delay_ns = 0
    if len(steps) > 1 and steps[0][0] == steps[-1][0]:
        delay_ns, steps = steps[0][1], _joined(steps[1:] + steps[:1])
    return steps[: repeat_length(steps)], delay_ns


def source_of(pattern: GatePattern, time_ns: int, shift: int) -> Source:
    steps, delay_ns = _shortest_repeat(pattern)
    return Source(tuple((gates << shift, duration_ns) for gates, duration_ns in steps), time_ns + delay_ns)


def merge(sources: Iterable[Source], fixed_gates: int, from_ns: int, to_ns: int) -> Steps:
    """The gates of the whole ring between two instants."""
    steps, sources = [], list(sources)
    while from_ns < to_ns:
        now = [source.at(from_ns) for source in sources]
        duration_ns = min([to_ns - from_ns] + [left_ns for _, left_ns in now])
        steps.append((fixed_gates | sum(gates for gates, _ in now), duration_ns))
        from_ns += duration_ns
    return tuple(steps)


def steady_state(ring: Ring, period: Steps, cell_v: Vector) -> Steady:
    steps = [(gates, duration_ns * 1e-9) for gates, duration_ns in period]
    state = ring.at_rest
    for _ in range(_MOST_PERIODS):
        before, outcome = state, ring.play(steps, state, cell_v)
        state = outcome.currents_a
        if max(abs(end - start) for start, end in zip(before, state, strict=True)) < _SETTLED_A:
            break
    resets = not any(state)
    for gates, duration_s in () if resets else steps:  # the period may begin anywhere in the ring's own
        state = ring.step(gates, duration_s, state, cell_v).currents_a
        resets = resets or not any(state)
    period_s = sum(duration_s for _, duration_s in steps)
    return Steady(
        cell_v, tuple(charge_c / period_s for charge_c in outcome.charges_c), outcome.peak_a, resets
    )
