"""Judge digital signals by the times and the order of their edges."""

from dataclasses import dataclass, replace

import numpy as np

from evencell.quantities import spell
from evencell.waveforms.capture import Channel, Floats
from evencell.waveforms.edge_fit import Shift, nearest
from evencell.waveforms.edges import Edges
from evencell.waveforms.pairing import Pair
from evencell.waveforms.verdicts import ChannelVerdict, Difference

ROUNDING_S = 1e-12
_SAG = 0.25  # of the swing


@dataclass(frozen=True, eq=False)
class Matched:
    """Edges of one channel and direction, each in both recordings."""

    channel: str
    action: str
    measured_s: Floats
    reference_s: Floats


def judge_edges(
    pair: Pair,
    shift: Shift,
    within_s: tuple[float, float],
    tolerance_s: float,
    level_tolerance: float,
    as_gate: bool,
) -> tuple[ChannelVerdict, list[Matched]]:
    assert pair.measured.edges and pair.reference.edges
    own, name = pair.measured.edges, pair.name
    wanted = Edges(shift.apply(pair.reference.edges.time_s), pair.reference.edges.starts_high)
    moved = replace(pair.reference.channel, time_s=shift.apply(pair.reference.channel.time_s))
    faults: list[tuple[Floats, str, str]] = []
    matches, worst_s = [], 0.0
    extents_s: dict[float, float] = {}

    def inside(time_s: Floats) -> np.ndarray:  # nearer the ends, an edge's partner may be out of view
        return (time_s > within_s[0] + tolerance_s) & (time_s < within_s[1] - tolerance_s)

    for up, action in zip(
        (True, False), ("turns on", "turns off") if as_gate else ("rises", "falls"), strict=True
    ):
        own_s, wanted_s = own.going(up), wanted.going(up)
        mine, theirs = _mutually_nearest(own_s, wanted_s)
        extra_s, missing_s = np.delete(own_s, mine), np.delete(wanted_s, theirs)
        faults.append(
            (extra_s[inside(extra_s)], "extra edge", f"{name} {action}, and the reference does not")
        )
        faults.append(
            (missing_s[inside(missing_s)], "missing edge", f"the reference {action}, and {name} does not")
        )
        seen = inside(own_s[mine]) | inside(wanted_s[theirs])
        matches.append(match := Matched(name, action, own_s[mine][seen], wanted_s[theirs][seen]))
        errors_s = match.measured_s - match.reference_s
        worst_s = max(worst_s, float(np.abs(errors_s).max(initial=0)))
        if (off := np.abs(errors_s) > tolerance_s + ROUNDING_S).any():
            error_s = errors_s[off][0]
            how = f"{spell(abs(error_s), 's')} {'late' if error_s > 0 else 'early'}"
            times_s = np.maximum(np.minimum(match.measured_s, match.reference_s)[off], within_s[0])
            extents_s[times_s[0]] = abs(float(error_s))
            faults.append(
                (times_s, "timing", f"{name} {action} {how}; the tolerance is {spell(tolerance_s, 's')}")
            )
    faults += _level_faults(pair, own, wanted, within_s, tolerance_s, level_tolerance, as_gate)
    if not any(len(times_s) for times_s, _, _ in faults):
        faults += _sags(pair, moved, wanted, within_s, tolerance_s)

    faults = sorted((fault for fault in faults if len(fault[0])), key=lambda fault: fault[0][0])
    differences = [
        Difference(float(times_s[0]), name, kind, message, extents_s.get(times_s[0], 0))
        for times_s, kind, message in faults
    ]
    count, times_s = sum(len(m.measured_s) for m in matches), np.concatenate([[], *(f[0] for f in faults)])
    summary = f"{count} edges, worst error {spell(worst_s, 's')} (tolerance {spell(tolerance_s, 's')})"
    if not count:
        level = "high" if own.high_at(np.array([sum(within_s) / 2]))[0] else "low"
        summary = "no edges in common" if faults else f"neither side switches; both stay {level}"
    summary += f", {len(times_s)} difference(s)" * bool(faults)
    figures = {"edges": count, "worst_error_s": worst_s, "tolerance_s": tolerance_s, "scale": pair.scale}
    return ChannelVerdict(
        name, "edges", summary, figures, differences[:1], times_s, pair.measured.channel, moved
    ), matches


def _mutually_nearest(own_s: Floats, wanted_s: Floats) -> tuple[np.ndarray, np.ndarray]:
    if not len(own_s) or not len(wanted_s):
        return np.empty(0, int), np.empty(0, int)
    theirs = nearest(wanted_s, own_s)
    mine = np.flatnonzero(nearest(own_s, wanted_s)[theirs] == np.arange(len(own_s)))
    return mine, theirs[mine]


def _level_faults(
    pair: Pair,
    own: Edges,
    wanted: Edges,
    within_s: tuple[float, float],
    margin_s: float,
    tolerance: float,
    as_gate: bool,
) -> list[tuple[Floats, str, str]]:
    faults, start_s = [], np.array(within_s[:1])
    probe_s = start_s + margin_s
    settled = all((np.abs(edges.time_s - probe_s) > margin_s + ROUNDING_S).all() for edges in (own, wanted))
    if settled and (high := bool(own.high_at(probe_s)[0])) != wanted.high_at(probe_s)[0]:
        words = ("off", "on") if as_gate else ("low", "high")
        faults.append(
            (start_s, "level", f"{pair.name} is {words[high]} where the reference is {words[not high]}")
        )
    mine, theirs, unit = pair.measured.levels, pair.reference.levels, pair.reference.channel.unit
    if (
        mine.two_level
        and theirs.two_level
        and not (pair.measured.channel.is_logic or pair.reference.channel.is_logic)
    ):
        for word, level, expected in (("high", mine.high, theirs.high), ("low", mine.low, theirs.low)):
            if abs(level - expected) > tolerance:
                said = f"{spell(level, unit)}; the reference's is {spell(expected, unit)} ± {spell(tolerance, unit, 2)}"
                faults.append((start_s, "level", f"the {word} level of {pair.name} is {said}"))
    return faults


def _sags(
    pair: Pair, reference: Channel, wanted: Edges, within_s: tuple[float, float], tolerance_s: float
) -> list[tuple[Floats, str, str]]:
    """A probed gate that stays well off its level makes no edge, but is half on. Ringing is too brief to count."""
    own = pair.measured.channel
    levels = pair.measured.levels if reference.is_logic else pair.reference.levels
    if own.is_logic or own.held or not levels.two_level or len(wanted.time_s) < 2:
        return []
    seen = slice(*np.searchsorted(own.time_s, within_s))
    time_s, values = own.time_s[seen], own.values[seen]
    expected = reference.at(time_s)
    expected = levels.low + expected * (levels.high - levels.low) if reference.is_logic else expected
    astray = np.abs(values - expected) > _SAG * (levels.high - levels.low)
    firsts, ends = np.flatnonzero(np.diff(astray, prepend=False, append=False)).reshape(-1, 2).T
    longest_s = max(2 * tolerance_s, float(np.median(np.diff(wanted.time_s))) / 50)
    lasting = time_s[ends - 1] - time_s[firsts] > longest_s
    if reference.is_logic:  # it has no slopes, so a stretch that reaches an edge proves nothing
        lasting &= wanted.time_s.searchsorted(time_s[firsts] - longest_s) == wanted.time_s.searchsorted(
            time_s[ends - 1] + longest_s
        )
    if not lasting.any():
        return []
    first, end = firsts[lasting][0], ends[lasting][0]
    message = (
        f"{pair.name} stays near {spell(float(np.median(values[first:end])), own.unit, 3)} for"
        f" {spell(time_s[end - 1] - time_s[first], 's', 3)}, and should be at {spell(expected[first], own.unit, 3)}"
    )
    return [(time_s[firsts[lasting]], "level", message)]


def first_out_of_order(matches: list[Matched], margin_s: float) -> Difference | None:
    """Two edges that are each on time, but have changed places. Closer than the margin, they have no order."""
    if not any(len(match.measured_s) for match in matches):
        return None
    owners = np.concatenate([np.full(len(match.measured_s), n) for n, match in enumerate(matches)])
    wanted_s = np.concatenate([match.reference_s for match in matches])
    order = np.argsort(wanted_s)
    owners, wanted_s, own_s = (
        owners[order],
        wanted_s[order],
        np.concatenate([m.measured_s for m in matches])[order],
    )
    earlier = np.searchsorted(wanted_s, wanted_s - margin_s - ROUNDING_S)
    latest_s = np.concatenate([[-np.inf], np.maximum.accumulate(own_s)])[earlier]
    if not (swapped := latest_s > own_s + margin_s + ROUNDING_S).any():
        return None
    index = int(swapped.argmax())
    this, other = matches[owners[index]], matches[owners[own_s[: earlier[index]].argmax()]]
    message = (
        f"{this.channel} {this.action} {spell(latest_s[index] - own_s[index], 's')} before {other.channel}"
        f" {other.action}; in the reference it comes after"
    )
    return Difference(
        float(own_s[index]), this.channel, "order", message, float(latest_s[index] - own_s[index])
    )
