"""Judges edges that an analyser may have seen a clock late, without missing an error of one clock."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from balancer.gates.timing import CLOCK_NS
from evencell.waveforms.gates import Change, hand_over_violations, only
from evencell.waveforms.logic import LogicTrace

_FEWEST_TO_CONVICT = 5
_SHARE_TO_CONVICT = 0.75
_ANALYSER_SAMPLES = 73_728  # as in balancer/analyser.py, which only a board can import


def clocks_to_hold(length_ns: float) -> int:
    """The clocks a sample of the finest capture that is this long."""
    return math.ceil(length_ns / CLOCK_NS / _ANALYSER_SAMPLES)


def rejoined(trace: LogicTrace, gate_mask: int) -> LogicTrace:
    """Edges of different gates in consecutive samples become one change, at the first of them."""
    step_ns = trace.resolution_ns
    changes = [change for change in trace.changes if change[0] < trace.duration_ns - step_ns]
    for index in range(2, len(changes)):
        (_, before), (first_ns, first), (second_ns, second) = changes[index - 2 : index + 1]
        early, late = (before ^ first) & gate_mask, (first ^ second) & gate_mask
        if second_ns - first_ns <= step_ns and early and late and not early & late:
            changes[index - 1] = (first_ns, first ^ late)
    return replace(trace, changes=tuple(only(changes, -1)))


def dead_time_faults(
    changes: Sequence[Change],
    names: Sequence[str],
    pairs: Sequence[tuple[str, str]],
    dead_time_ns: float,
    jitter_ns: int,
    resolution_ns: int = CLOCK_NS,
) -> list[str]:
    """One hand-over may look short by the jitter. Most of one switch's hand-overs may not."""
    least_ns = dead_time_ns - (resolution_ns - CLOCK_NS)
    short = hand_over_violations(changes, names, pairs, least_ns)
    if not jitter_ns:
        return short
    if too_short := hand_over_violations(changes, names, pairs, least_ns - jitter_ns):
        found = {line.partition(";")[0] for line in too_short}
        return [line for line in short if line.partition(";")[0] in found]  # they quote the true limit
    tight = hand_over_violations(changes, names, pairs, dead_time_ns + resolution_ns + jitter_ns)
    shorts, tights = Counter(map(_switch, short)), Counter(map(_switch, tight))
    return [
        line
        for line in short
        if shorts[_switch(line)] >= max(_FEWEST_TO_CONVICT, _SHARE_TO_CONVICT * tights[_switch(line)])
    ]


def _switch(violation: str) -> str:
    return violation.partition(" ")[0]
