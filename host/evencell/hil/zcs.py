"""Cuts a ZCS trace into cycles, and judges each against the stored ngspice gate sequences.

The reference says which switches are on in which order. The profile says when.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from evencell.hil.references import shipped_reference
from evencell.profiles.converters.zcs import Gates
from evencell.waveforms.gates import Change, only
from evencell.waveforms.logic import LogicTrace

# Spelt out here, and not imported, so that a mistake in the firmware's own table cannot cancel out.
NAMES = ("S1", "S2", "S3", "S4", "S58", "S67")
PAIRS = (("S1", "S2"), ("S3", "S4"), ("S58", "S67"))
ZERO, GIVES, TAKES, BOTH = range(4)
_S1, _S2, _S3, _S58, _S67, _GATES = 1, 2, 4, 16, 32, 63
_READ_WITHIN_NS = 120  # of detect_ns: the program's own clocks and the input synchroniser


@dataclass(frozen=True)
class Cycle:
    start_ns: int
    upper: bool
    last_of_dwell: bool
    changes: tuple[Change, ...]  # from the cycle's start, ending with the start of the next


stored_reference = functools.partial(shipped_reference, "zcs")


def longest_soft_start_s(gates: Gates) -> float:
    """The profile's time is for filling half of the bus. Twice that for all of it, and twice for the margins."""
    return 4 * gates.soft_start_ms / 1000


def split_cycles(changes: Sequence[Change]) -> list[Cycle]:
    gates = only(changes, _GATES)
    starts = [i for i in range(1, len(gates)) if gates[i][1] & _S58 and not gates[i - 1][1] & _S58]
    return [
        Cycle(
            start_ns=gates[first][0],
            upper=bool(gates[first][1] & _S1),
            last_of_dwell=gates[first][1] != gates[end][1],
            changes=tuple((time_ns - gates[first][0], levels) for time_ns, levels in gates[first : end + 1]),
        )
        for first, end in itertools.pairwise(starts)
    ]


def whole_dwells(cycles: Sequence[Cycle]) -> list[int]:
    """The number of cycles in each dwell that the trace holds from end to end."""
    ends = [index for index, cycle in enumerate(cycles) if cycle.last_of_dwell]
    return [later - earlier for earlier, later in itertools.pairwise(ends)]


def readings_in(cycle: Cycle, changes: Sequence[Change], detect_ns: int) -> set[int]:
    """What the comparators showed around the instant at which they are read."""
    from_ns, to_ns = (
        cycle.start_ns + detect_ns + offset_ns for offset_ns in (-_READ_WITHIN_NS, _READ_WITHIN_NS)
    )
    before = [levels for time_ns, levels in changes if time_ns <= from_ns][-1:]
    during = [levels for time_ns, levels in changes if from_ns < time_ns <= to_ns]
    return {levels >> len(NAMES) & 3 for levels in before + during}


def _instants_ns(period_ns: float, width_ns: float, dead_ns: float) -> list[float]:
    half_ns = period_ns / 2
    return [0, width_ns, half_ns - dead_ns, half_ns, half_ns + width_ns, period_ns - dead_ns, period_ns]


def expected_changes(cycle: Cycle, reading: int, gates: Gates, width_ns: int) -> list[tuple[float, int]]:
    chopped = width_ns < gates.t1_ns
    reference = stored_reference("chopped" if chopped else "takes" if reading == TAKES else "gives")
    stored = reference.parameters
    repeated = [
        (at + lap * int(stored["repeat_ns"]), levels)
        for lap in range(3)
        for at, levels in reference.gate_changes
    ]
    model = next(
        c for c in split_cycles(repeated) if (c.upper, c.last_of_dwell) == (cycle.upper, cycle.last_of_dwell)
    )
    stored_ns = _instants_ns(stored["period_ns"], stored["t1_ns"], stored["dead_time_ns"])
    wanted_ns = _instants_ns(1e9 / gates.frequency_hz, width_ns, gates.dead_time_ns)
    expected: list[tuple[float, int]] = []
    for time_ns, levels in model.changes:
        instant = min(range(len(stored_ns)), key=lambda index: abs(stored_ns[index] - time_ns))
        if instant == 3 and reading != ZERO and not chopped and not gates.synchronous_rectification:
            levels &= ~(_S67 if reading == GIVES else _S2 if cycle.upper else _S3)
        if not expected or levels != expected[-1][1]:
            expected.append((wanted_ns[instant], levels))
    return expected


def expected_trace(trace: LogicTrace, gates: Gates, width_ns: int) -> LogicTrace:
    """For the overlay: each whole cycle as it should have been, and the rest as it was."""
    seen, cycles = only(trace.changes, _GATES), split_cycles(trace.changes)
    changes = [change for change in seen if not cycles or change[0] < cycles[0].start_ns]
    for cycle in cycles:
        options = [
            expected_changes(cycle, reading, gates, width_ns)
            for reading in sorted(readings_in(cycle, trace.changes, gates.detect_ns))
        ]
        best = min(options, key=lambda option: bool(first_difference(cycle, option, _READ_WITHIN_NS)))
        length_ns = cycle.changes[-1][0]
        changes += [(cycle.start_ns + round(at_ns), on) for at_ns, on in best[:-1] if at_ns < length_ns]
    if cycles:
        changes += [change for change in seen if change[0] >= cycles[-1].start_ns + cycles[-1].changes[-1][0]]
    return LogicTrace(NAMES, tuple(changes), trace.duration_ns, trace.resolution_ns)


def _spell(levels: int) -> str:
    return "+".join(name for bit, name in enumerate(NAMES) if levels >> bit & 1) or "nothing"


def first_difference(cycle: Cycle, expected: Sequence[tuple[float, int]], tolerance_ns: float) -> str | None:
    for (time_ns, levels), (wanted_ns, wanted) in zip(cycle.changes, expected, strict=False):
        if levels != wanted or abs(time_ns - wanted_ns) > tolerance_ns:
            return (
                f"in the {'upper' if cycle.upper else 'lower'} cell's cycle at {cycle.start_ns} ns, {_spell(levels)}"
                f" is on from {time_ns} ns; the reference has {_spell(wanted)} from {wanted_ns:.0f} ns"
            )
    return None


def sequence_differences(
    changes: Sequence[Change], gates: Gates, width_ns: int, tolerance_ns: float
) -> list[str]:
    """One line for each cycle that does not follow the reference for its own comparator reading."""
    cycles = split_cycles(changes)
    differences = [] if cycles else ["the trace holds no whole cycle"]
    for cycle in cycles:
        found = [
            first_difference(cycle, expected_changes(cycle, reading, gates, width_ns), tolerance_ns)
            for reading in sorted(readings_in(cycle, changes, gates.detect_ns))
        ]
        if all(found):
            differences.append(str(found[0]))
    return differences
