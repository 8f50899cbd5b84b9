"""Cuts a dual-cell trace into periods, and measures theta and the phase shift in each."""

import functools
import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from evencell.hil.edges import dead_time_faults
from evencell.hil.references import shipped_reference
from evencell.waveforms.gates import Change, pulses

# Spelt out here, and not imported, so that a mistake in the firmware's own table cannot cancel out.
NAMES = ("S1", "S2", "S36", "S45")
PAIRS = (("S1", "S2"), ("S36", "S45"))
DITHER_PERIODS = 16


@dataclass(frozen=True)
class Period:
    """Each bridge's voltage changes when one of its switches goes off, so those are the edges that count."""

    start_ns: int  # S2 goes off
    primary_ns: int  # until S1 goes off
    d_ns: int  # until S45 goes off; negative if that came first
    secondary_ns: int  # from then until S36 goes off

    def theta_ns(self, period_ns: float) -> float:
        return period_ns / 2 - self.primary_ns


stored_reference = functools.partial(shipped_reference, "dual-cell")


def pulses_ns(changes: Sequence[Change], name: str) -> list[tuple[int, int]]:
    """When each whole pulse of a gate begins and ends."""
    return [(on_ns, on_ns + width_ns) for on_ns, width_ns in pulses(changes, NAMES.index(name))]


def split_periods(changes: Sequence[Change], dead_time_ns: int) -> list[Period]:
    """S1's and S36's pulses overlap in every period, whatever the phase."""
    primary, secondary = pulses_ns(changes, "S1"), pulses_ns(changes, "S36")
    if primary and secondary:
        skew = (primary[0][1] <= secondary[0][0]) - (secondary[0][1] <= primary[0][0])
        primary, secondary = primary[max(skew, 0) :], secondary[max(-skew, 0) :]
    return [
        Period(on - dead_time_ns, off - on + dead_time_ns, other_on - on, other_off - other_on + dead_time_ns)
        for (on, off), (other_on, other_off) in zip(primary, secondary, strict=False)
    ]


def mean_theta_ns(periods: Sequence[Period], period_ns: float) -> float:
    """Over as many whole tables as there are."""
    whole = periods[: len(periods) // DITHER_PERIODS * DITHER_PERIODS or None]
    return statistics.fmean(period.theta_ns(period_ns) for period in whole)


def timing_faults(
    changes: Sequence[Change], period_ns: int, dead_ns: int, tolerance_ns: int = 0, jitter_ns: int = 0
) -> list[str]:
    """What must hold through any update while the gates run: dead time, a square secondary and no runt."""
    faults = dead_time_faults(changes, NAMES, PAIRS, dead_ns - tolerance_ns, jitter_ns)
    tolerance_ns += jitter_ns
    periods = split_periods(changes, dead_ns)
    if len(periods) < 2:
        faults.append("the trace holds no whole period")
    for name in NAMES:
        faults += [
            f"{name} is on for only {off - on} ns at {on} ns"
            for on, off in pulses_ns(changes, name)
            if off - on < period_ns / 4
        ]
    faults += [
        f"the secondary's half period at {period.start_ns} ns lasts {period.secondary_ns} ns"
        for period in periods
        if abs(period.secondary_ns - period_ns / 2) > tolerance_ns
    ]
    # S1's pulse stays centred, to a clock, while its width changes.
    centres_ns = [period.start_ns + period.primary_ns / 2 for period in periods]
    faults += [
        f"the period at {earlier:.0f} ns lasts {later - earlier:.0f} ns"
        for earlier, later in itertools.pairwise(centres_ns)
        if abs(later - earlier - period_ns) > 8 + tolerance_ns
    ]
    return faults
