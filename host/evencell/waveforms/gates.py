"""Lists of pin changes, and the rule that holds for the gates of any half-bridge."""

import itertools
from collections.abc import Iterable, Sequence

Change = tuple[int, int]  # time_ns, levels


def only(changes: Iterable[Change], mask: int, shift: int = 0) -> list[Change]:
    """The changes of some of the pins."""
    masked = ((time_ns, levels >> shift & mask) for time_ns, levels in changes)
    return [next(group) for _, group in itertools.groupby(masked, key=lambda change: change[1])]


def logged(edges: Iterable[tuple[float, int]], mask: int = -1, shift: int = 0) -> list[Change]:
    """The same, out of a simulated circuit's log, which is in seconds."""
    return only(((round(time_s * 1e9), levels) for time_s, levels in edges), mask, shift)


def pulses(changes: Iterable[Change], bit: int) -> list[tuple[int, int]]:
    """Start and width of each of a pin's pulses that the trace holds from end to end."""
    edges = only(changes, 1, bit)[1:]
    return [(start_ns, end_ns - start_ns) for (start_ns, on), (end_ns, _) in itertools.pairwise(edges) if on]


def hand_over_violations(
    changes: Iterable[Change], names: Sequence[str], pairs: Iterable[tuple[str, str]], dead_time_ns: float
) -> list[str]:
    """Each time that one switch of a pair comes on while, or too soon after, the other is on."""
    partners = {names.index(a): names.index(b) for pair in pairs for a, b in (pair, pair[::-1])}
    off_since_ns: dict[int, int] = {}
    violations, before = [], 0
    for time_ns, levels in changes:
        off_since_ns |= {bit: time_ns for bit in partners if (before & ~levels) >> bit & 1}
        for bit, other in partners.items():
            if not (levels & ~before) >> bit & 1:
                continue
            if levels >> other & 1:
                violations.append(f"{names[bit]} and {names[other]} are on together at {time_ns} ns")
            elif other in off_since_ns and time_ns - off_since_ns[other] < dead_time_ns:
                violations.append(
                    f"{names[bit]} on {time_ns - off_since_ns[other]} ns after {names[other]} off, at {time_ns} ns;"
                    f" the profile requires {dead_time_ns:g} ns"
                )
        before = levels
    return violations
