"""Derives t1 and t2: as long as the profile asks for, unless the peak current or the reset forbids it.

Nothing in the circuit limits the current, and nothing measures it. So the ring's equations are run at the
corners of the voltage range, for each mix of patterns, and the pulses are shortened until all are safe.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import NamedTuple

from balancer.gates.timing import CLOCK_NS
from evencell.profiles.flyback.ring import Parts, Ring, Vector, ring_of

RUNGS = 6
REST_NS = 100  # every winding is empty for at least this long before the period ends


@dataclass(frozen=True)
class Demands:
    parts: Parts
    tolerance: float  # of Lm and of Lf, either way
    period_ns: int
    t1_ns: int
    t2_ns: int
    peak_a: float
    together: bool  # the conventional method, in which every bridge plays P1


class Rung(NamedTuple):
    """Pulses that are safe while no cell is below `floor_mv`."""

    floor_mv: int
    t1_ns: int
    t2_ns: int


@cache
def derive_ladder(demands: Demands, lowest_mv: int, highest_mv: int, steps: int = RUNGS) -> tuple[Rung, ...]:
    """The first rung is safe over the whole range. Higher cells reset sooner, and so allow longer pulses."""
    rungs: list[Rung] = []
    for index in range(steps):
        floor_mv = lowest_mv + (highest_mv - lowest_mv) * index // steps
        rung = Rung(floor_mv, *derive_pulses(demands, floor_mv / 1000, highest_mv / 1000))
        if not rungs or rung[1:] != rungs[-1][1:]:
            rungs.append(rung)
    return tuple(rungs)


def derive_pulses(demands: Demands, low_v: float, high_v: float) -> tuple[int, int]:
    """t1 and t2 in whole clocks, given in nanoseconds."""
    rings = [ring_of(parts) for parts in at_tolerance(demands.parts, demands.tolerance).values()]
    corners = list(_corners(demands.parts.bridges, low_v, high_v, demands.together))
    pulses_ns = _whole_clocks(demands.t1_ns), _whole_clocks(demands.t2_ns)
    while True:
        before_ns = pulses_ns
        for ring, corner in product(rings, corners):
            while (shorter_ns := _shorten(ring, demands, corner, *pulses_ns)) != pulses_ns:
                pulses_ns = shorter_ns
        if pulses_ns == before_ns:
            return pulses_ns


def at_tolerance(parts: Parts, tolerance: float) -> dict[tuple[float, float], Parts]:
    """By the factors on Lm and on Lf. Both low give the highest peak, but a high Lm the slowest reset."""
    return {
        (lm, lf): replace(parts, magnetizing_h=parts.magnetizing_h * lm, series_h=parts.series_h * lf)
        for lm, lf in product((1 - tolerance, 1 + tolerance), repeat=2)
    }


def _corners(bridges: int, low_v: float, high_v: float, together: bool) -> Iterator[tuple[int, int, Vector]]:
    """P1 mask, P2 mask and cell voltages: one bridge against all the others, as in the paper's two cases."""
    first, others = 1, (1 << bridges) - 2
    mixes = [(first, others), (first, 0), (others, first)] * (not together) + [(first | others, 0)]
    uneven, high, low = (high_v, low_v), (high_v, high_v), (low_v, low_v)
    for (p1, p2), (own, rest) in product(mixes, [(uneven, high), (uneven, low), (high, high), (high, low)]):
        yield p1, p2, own + rest * (bridges - 1)


def _shorten(
    ring: Ring, demands: Demands, corner: tuple[int, int, Vector], t1_ns: int, t2_ns: int
) -> tuple[int, int]:
    """One step towards safe pulses. Currents and reset times are nearly in proportion to the widths."""
    p1, p2, cell_v = corner
    # A stop can stretch a pulse by one clock.
    first = ring.step(p1, (t1_ns + CLOCK_NS) * 1e-9, ring.at_rest, cell_v)
    steps = ((p2, (t2_ns + CLOCK_NS) * 1e-9), (0, 100 * demands.period_ns * 1e-9))
    second = ring.play(steps, first.currents_a, cell_v)
    busy_ns = t1_ns + second.conducting_s * 1e9
    if first.peak_a > demands.peak_a:
        share = demands.peak_a / first.peak_a
    elif second.peak_a > demands.peak_a and p2 and t2_ns:
        return t1_ns, _whole_clocks(t2_ns * demands.peak_a / second.peak_a)
    else:
        share = min((demands.period_ns - REST_NS) / busy_ns, demands.peak_a / max(second.peak_a, 1e-9), 1.0)
    return _whole_clocks(t1_ns * share), _whole_clocks(t2_ns * share)


def _whole_clocks(time_ns: float) -> int:
    return int(time_ns // CLOCK_NS) * CLOCK_NS
