"""Judges a trace of the LLC drive. The stored ngspice reference gives the order, and the profile the times."""

import functools
import itertools
import math
from collections.abc import Sequence

from evencell.profiles.converters.llc import Profile
from evencell.shipped_files import HIL_TESTS
from evencell.waveforms.gates import Change, hand_over_violations
from evencell.waveforms.reference import Reference, load_reference

# Spelt out here, and not imported, so that a mistake in the firmware's own arithmetic cannot cancel out.
NAMES = ("PWM+", "PWM-")
CLOCK_NS = 8


@functools.cache
def stored_reference(case: str) -> Reference:
    return load_reference(HIL_TESTS / "references" / "llc" / f"{case}.csv")


def stored_cell_v(reference: Reference) -> list[float]:
    return [reference.parameters[f"cell{number}_v"] for number in range(1, 9)]


def shortest_half_resonance_ns(profile: Profile) -> float:
    tank = profile.tank
    tolerance = (1 - tank.inductance_tolerance_pct / 100) * (1 - tank.capacitance_tolerance_pct / 100)
    return math.pi * math.sqrt(2 * tank.inductance_nh * tank.capacitance_nf * tolerance)


def logged_changes(edges: Sequence[tuple[float, int]], profile: Profile) -> list[Change]:
    """The drive's changes, out of a simulated circuit's log of all the pins."""
    masked = ((round(time_s * 1e9), levels >> profile.gates.pwm_gpio & 3) for time_s, levels in edges)
    return [next(group) for _, group in itertools.groupby(masked, key=lambda change: change[1])]


def hazards(changes: Sequence[Change], profile: Profile) -> list[str]:
    """What must never happen, however the drive starts and stops."""
    longest_ns = shortest_half_resonance_ns(profile)
    return hand_over_violations(changes, NAMES, [NAMES], profile.gates.dead_time_ns) + [
        f"the pulse at {start_ns} ns lasts {end_ns - start_ns} ns; the tanks allow {longest_ns:.0f} ns"
        for (start_ns, levels), (end_ns, _) in itertools.pairwise(changes)
        if levels and end_ns - start_ns > longest_ns
    ]


def drive_differences(changes: Sequence[Change], profile: Profile) -> list[str]:
    """For a trace of steady switching, taken at one sample a clock."""
    order = [levels for _, levels in stored_reference("limit_1").gate_changes]
    starts = [index for index, (_, levels) in enumerate(changes) if index and levels == order[0]]
    if len(starts) < 2:
        return ["the trace holds no whole period"]
    on_ns, half_ns = shortest_half_resonance_ns(profile), 1e9 / profile.gates.frequency_hz / 2
    differences = hazards(changes, profile)
    for first, end in itertools.pairwise(starts):
        times_ns, levels = zip(*changes[first : end + 1], strict=True)
        where = f"the period at {times_ns[0]} ns"
        lengths_ns = [later - earlier for earlier, later in itertools.pairwise(times_ns)]
        if list(levels[:-1]) != order:
            differences.append(f"{where} has the levels {levels[:-1]}; the reference has {tuple(order)}")
        elif lengths_ns[:2] != lengths_ns[2:]:
            differences.append(f"{where} has unequal halves, {lengths_ns} ns, which would magnetise the core")
        elif lengths_ns[0] < on_ns - CLOCK_NS - 1:
            differences.append(f"{where} is on for {lengths_ns[0]} ns, and should be for {on_ns:.0f} ns")
        elif abs(sum(lengths_ns[:2]) - half_ns) > CLOCK_NS / 2:
            differences.append(f"{where} lasts {sum(lengths_ns)} ns, and should last {2 * half_ns:.0f} ns")
    return differences
