"""Rules that hold for the gates of any half-bridge."""

import itertools
from collections.abc import Iterable, Sequence

Change = tuple[int, int]  # time_ns, levels


def only(changes: Iterable[Change], mask: int, shift: int = 0) -> list[Change]:
    """The changes of some of the pins."""
    masked = ((time_ns, levels >> shift & mask) for time_ns, levels in changes)
    return [next(group) for _, group in itertools.groupby(masked, key=lambda change: change[1])]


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
