"""Judges a flyback node's trace: each sync edge fires one whole pulse, and nothing else does."""

import itertools
import statistics
from collections.abc import Sequence

from balancer.control.flyback import IDLE, P1
from balancer.gates.flyback_node_table import LATENCY_CLOCKS, SYNC
from balancer.gates.timing import CLOCK_NS
from evencell.profiles.converters.flyback_node import Profile
from evencell.waveforms.gates import Change, pulses

_SYNCHRONISER_NS = 2 * CLOCK_NS  # of a real pad; the simulated boards have none


def lock_differences(
    changes: Sequence[Change], profile: Profile, pattern: int, jitter_ns: int = 0
) -> list[str]:
    """Bit 0 of the trace is the gate. It may begin and end anywhere in a burst."""
    _, t1_ns, t2_ns = profile.ladder()[0]
    lead_ns, width_ns = (0, t1_ns) if pattern == P1 else (t1_ns, t2_ns)
    lead_ns += LATENCY_CLOCKS * CLOCK_NS
    edges_ns, fired = [start_ns for start_ns, _ in pulses(changes, SYNC)], pulses(changes, 0)
    found = []
    for edge_ns, next_ns in itertools.pairwise(edges_ns):
        if abs(next_ns - edge_ns - profile.period_ns) > CLOCK_NS + jitter_ns:
            found.append(f"SYNC's period at {edge_ns} ns is {next_ns - edge_ns} ns, not {profile.period_ns}")
        own = [(start_ns - edge_ns, on_ns) for start_ns, on_ns in fired if edge_ns <= start_ns < next_ns]
        wrong = [
            (after_ns, on_ns)
            for after_ns, on_ns in own
            if not -CLOCK_NS - jitter_ns <= after_ns - lead_ns <= CLOCK_NS + _SYNCHRONISER_NS + jitter_ns
            or abs(on_ns - width_ns) > jitter_ns
        ]
        if wrong or len(own) != (pattern != IDLE):
            wanted = "none" if pattern == IDLE else (lead_ns, width_ns)
            found.append(
                f"the edge at {edge_ns} ns fires pulses of (delay, width) {own} ns; expected {wanted}"
            )
    if not found and fired and (median_ns := statistics.median_low(on for _, on in fired)) != width_ns:
        found.append(f"the median pulse lasts {median_ns} ns; expected {width_ns}")
    return found
