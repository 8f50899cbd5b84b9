"""Measures lags and volt-seconds in a trace of the multi-port converter's gates."""

import functools
import itertools
import statistics
from collections.abc import Sequence

from evencell.hil.references import shipped_reference
from evencell.waveforms.gates import Change, hand_over_violations

# Spelt out here, and not imported, so that a mistake in the firmware's own table cannot cancel out.
NAMES = ("H1", "L1", "H2", "L2", "H3", "L3", "H4", "L4")
PAIRS = tuple(zip(NAMES[::2], NAMES[1::2], strict=True))


stored_reference = functools.partial(shipped_reference, "master")


def turn_offs_ns(changes: Sequence[Change], name: str) -> list[int]:
    """A bridge's voltage changes when one of its switches goes off, so those are the edges that count."""
    bit = 1 << NAMES.index(name)
    return [now[0] for before, now in itertools.pairwise(changes) if before[1] & ~now[1] & bit]


def pulses_ns(changes: Sequence[Change], port: int) -> list[tuple[int, int]]:
    """When the voltage of a port, counted from 0, rises and then falls."""
    rises, falls = (turn_offs_ns(changes, name) for name in PAIRS[port][::-1])
    return list(zip(rises, [fall for fall in falls if rises and fall > rises[0]], strict=False))


def lags_ns(changes: Sequence[Change], port: int, period_ns: int) -> list[float]:
    """Behind port 1, over each two periods, as an odd lag alternates by a clock."""
    pairs = zip(turn_offs_ns(changes, "H1"), turn_offs_ns(changes, PAIRS[port][0]), strict=False)
    lags = [(own - first + period_ns // 2) % period_ns - period_ns // 2 for first, own in pairs]
    return [statistics.fmean(two) for two in itertools.pairwise(lags)]


def timing_faults(
    changes: Sequence[Change], ports: int, period_ns: int, dead_ns: int, tolerance_ns: int = 0
) -> list[str]:
    """What must hold through any change of lags: the dead time, and pulses of about half a period."""
    faults = hand_over_violations(changes, NAMES, PAIRS[:ports], dead_ns - tolerance_ns)
    for port in range(ports):
        pulses = pulses_ns(changes, port)
        if len(pulses) < 2:
            faults.append(f"the trace holds no whole period of port {port + 1}")
        edges_ns = [edge_ns for pulse in pulses for edge_ns in pulse]
        faults += [
            f"half a period of port {port + 1} lasts {later - earlier} ns at {earlier} ns"
            for earlier, later in itertools.pairwise(edges_ns)
            if abs(later - earlier - period_ns / 2) > period_ns / 8 + 16 + tolerance_ns
        ]
    return faults
