"""Judges a flyback trace: each bridge plays its own pattern, whole, on one time base."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from evencell.waveforms.gates import Change, pulses


class Period(NamedTuple):
    """What the gates should do. A mask has one bit for each bridge."""

    p1_mask: int
    p2_mask: int
    t1_ns: float
    t2_ns: float
    period_ns: float


def period_differences(changes: Sequence[Change], wanted: Period, tolerance_ns: float) -> list[str]:
    """One line for each step that has the wrong gates or the wrong length. The trace may begin anywhere."""
    lengths_ns = wanted.t1_ns, wanted.t2_ns, wanted.period_ns - wanted.t1_ns - wanted.t2_ns
    steps = [step for step in zip((wanted.p1_mask, wanted.p2_mask), lengths_ns, strict=False) if step[0]]
    steps.append((0, wanted.period_ns - sum(length_ns for _, length_ns in steps)))
    starts = [index for index, (_, levels) in enumerate(changes) if index and levels == steps[0][0]]
    if len(starts) < 2:
        return [f"the trace holds no whole period that begins with gates {steps[0][0]:b}"]
    seen = itertools.pairwise(changes[starts[0] :])
    return [
        f"at {start_ns} ns gates {levels:b} last {end_ns - start_ns} ns; expected {gates:b} for {length_ns:g} ns"
        for ((start_ns, levels), (end_ns, _)), (gates, length_ns) in zip(seen, itertools.cycle(steps))
        if levels != gates or abs(end_ns - start_ns - length_ns) > tolerance_ns
    ]


def unsafe_pulses(changes: Sequence[Change], limits: Period, tolerance_ns: float) -> list[str]:
    """What holds across a stop too: P1 and P2 never overlap, no pulse is too long or too soon after the last."""
    found = [
        f"P1 and P2 overlap at {time_ns} ns"
        for time_ns, levels in changes
        if levels & limits.p1_mask and levels & limits.p2_mask
    ]
    for bridge in range(max(levels for _, levels in changes).bit_length()):
        longest_ns = limits.t1_ns * (limits.p1_mask >> bridge & 1) + limits.t2_ns * (
            limits.p2_mask >> bridge & 1
        )
        own = pulses(changes, bridge)
        found += [
            f"G{bridge + 1} is on for {width_ns} ns at {start_ns} ns; it may be for {longest_ns:g} ns"
            for start_ns, width_ns in own
            if width_ns > longest_ns + tolerance_ns
        ]
        found += [
            f"G{bridge + 1} comes on again after {later_ns - start_ns} ns, at {later_ns} ns"
            for (start_ns, _), (later_ns, _) in itertools.pairwise(own)
            if later_ns - start_ns < limits.period_ns - tolerance_ns
        ]
    return found
