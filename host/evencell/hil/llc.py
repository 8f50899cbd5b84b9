"""Judges a trace of the LLC drive. The stored ngspice reference gives the order, and the profile the times."""

import functools
import itertools
import math
import statistics
from collections.abc import Sequence

from evencell.hil.edges import dead_time_faults
from evencell.hil.references import shipped_reference
from evencell.profiles.converters.llc import Profile
from evencell.waveforms.gates import Change, logged
from evencell.waveforms.reference import Reference

# Spelt out here, and not imported, so that a mistake in the firmware's own arithmetic cannot cancel out.
NAMES = ("PWM+", "PWM-")
CLOCK_NS = 8


stored_reference = functools.partial(shipped_reference, "llc")


def stored_cell_v(reference: Reference) -> list[float]:
    return [reference.parameters[f"cell{number}_v"] for number in range(1, 9)]


def shortest_half_resonance_ns(profile: Profile) -> float:
    tank = profile.tank
    tolerance = (1 - tank.inductance_tolerance_pct / 100) * (1 - tank.capacitance_tolerance_pct / 100)
    return math.pi * math.sqrt(2 * tank.inductance_nh * tank.capacitance_nf * tolerance)


def logged_changes(edges: Sequence[tuple[float, int]], profile: Profile) -> list[Change]:
    """The drive's changes, out of a simulated circuit's log of all the pins."""
    return logged(edges, 3, profile.gates.pwm_gpio)


def hazards(changes: Sequence[Change], profile: Profile, jitter_ns: int = 0) -> list[str]:
    """What must never happen, however the drive starts and stops."""
    longest_ns = shortest_half_resonance_ns(profile) + profile.rounding_ns
    dead_ns = profile.gates.dead_time_ns - profile.rounding_ns
    return dead_time_faults(changes, NAMES, [NAMES], dead_ns, jitter_ns) + [
        f"the pulse at {start_ns} ns lasts {end_ns - start_ns} ns; the tanks allow {longest_ns:.0f} ns"
        for (start_ns, levels), (end_ns, _) in itertools.pairwise(changes)
        if levels and end_ns - start_ns > longest_ns + jitter_ns
    ]


def drive_differences(changes: Sequence[Change], profile: Profile, jitter_ns: int = 0) -> list[str]:
    """For a trace of steady switching, taken at one sample a clock. The median period gets no allowance."""
    order = [levels for _, levels in stored_reference("limit_1").gate_changes]
    starts = [index for index, (_, levels) in enumerate(changes) if index and levels == order[0]]
    if len(starts) < 2:
        return ["the trace holds no whole period"]
    differences, periods = hazards(changes, profile, jitter_ns), []
    for first, end in itertools.pairwise(starts):
        times_ns, levels = zip(*changes[first : end + 1], strict=True)
        where = f"the period at {times_ns[0]} ns"
        lengths_ns = [later - earlier for earlier, later in itertools.pairwise(times_ns)]
        if list(levels[:-1]) != order:
            differences.append(f"{where} has the levels {levels[:-1]}; the reference has {tuple(order)}")
            continue
        periods.append(lengths_ns)
        if fault := _timing_fault(lengths_ns, profile, jitter_ns):
            differences.append(f"{where} {fault}")
    median_ns = [statistics.median_low(step) for step in zip(*periods, strict=True)]
    if not differences and (fault := _timing_fault(median_ns, profile, 0)):
        differences.append(f"the median period {fault}")
    return differences


def _on_time_step_ns(profile: Profile, gap_ns: float) -> float:
    """An STM32's dead-time generator takes larger steps as the gap grows."""
    if not profile.is_stm32:
        return CLOCK_NS
    gap_clocks = gap_ns / profile.clock_ns + 0.5
    return (
        profile.clock_ns
        * next((step for most, step in ((127, 1), (254, 2), (504, 8)) if gap_clocks <= most), 16)
        + 1
    )


def _timing_fault(lengths_ns: Sequence[int], profile: Profile, jitter_ns: int) -> str | None:
    on_ns, half_ns = shortest_half_resonance_ns(profile), 1e9 / profile.gates.frequency_hz / 2
    step_ns, rounding_ns = _on_time_step_ns(profile, half_ns - on_ns), profile.rounding_ns
    if any(abs(lengths_ns[step] - lengths_ns[step + 2]) > 2 * jitter_ns + rounding_ns for step in (0, 1)):
        return f"has unequal halves, {lengths_ns} ns, which would magnetise the core"
    if not on_ns - step_ns - 1 - jitter_ns <= lengths_ns[0] <= on_ns + jitter_ns + rounding_ns:
        return f"is on for {lengths_ns[0]} ns, and should be for {on_ns:.0f} ns"
    if abs(sum(lengths_ns[:2]) - half_ns) > CLOCK_NS / 2 + jitter_ns:
        return f"lasts {sum(lengths_ns)} ns, and should last {2 * half_ns:.0f} ns"
    return None
