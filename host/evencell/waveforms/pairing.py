"""Decide which measured channel answers to which of the reference, at what scale, and how to judge it."""

import math
from dataclasses import dataclass, replace

from evencell.errors import InputError
from evencell.quantities import BUS, UNSTATED
from evencell.waveforms.capture import Capture, Channel
from evencell.waveforms.edges import Edges, Levels, find_edges, find_levels, survey
from evencell.waveforms.measure import is_noise
from evencell.waveforms.options import CompareOptions

MOST_PAIRS = 64
_TTL_THRESHOLD_V = 1.4
_PROBE_ERROR = 0.15  # how far from a power of ten a gain may be, and still be a probe's setting


@dataclass(frozen=True, eq=False)
class Side:
    channel: Channel
    levels: Levels
    edges: Edges | None  # if it is judged by them


@dataclass(frozen=True, eq=False)
class Pair:
    name: str
    measured: Side  # already scaled
    reference: Side
    scale: float


def make_pairs(
    measured: Capture, reference: Capture, options: CompareOptions, notes: list[str]
) -> list[Pair]:
    matches = _match(measured, reference, options, notes)
    if len(matches) > MOST_PAIRS:
        raise InputError(f"At most {MOST_PAIRS} channels can be compared at once; choose some with --map.")
    for capture, used in ((measured, [a for a, _ in matches]), (reference, [b for _, b in matches])):
        if left := [channel.name for channel in capture.channels if channel not in used]:
            notes.append(
                f"Not compared, in {capture.source}: {', '.join(left[:16])}{'...' * (len(left) > 16)}."
            )
    scales = {measured.channel(name): factor for name, factor in options.scale.items()}
    forced = {measured.channel(name): False for name in options.analog}
    forced |= {measured.channel(name): True for name in options.digital}
    return [_pair(a, b, scales.get(a), forced.get(a), options, notes) for a, b in matches]


def _match(
    measured: Capture, reference: Capture, options: CompareOptions, notes: list[str]
) -> list[tuple[Channel, Channel]]:
    if options.mapping:
        return [(measured.channel(a), reference.channel(b)) for a, b in options.mapping.items()]
    own, wanted = ({c.name.casefold(): c for c in capture.channels} for capture in (measured, reference))
    distinct = len(own) == len(measured.channels) and len(wanted) == len(reference.channels)
    if distinct and own.keys() & wanted.keys():
        return [(own[name], channel) for name, channel in wanted.items() if name in own]
    if len(measured.channels) != len(reference.channels):
        a, b = (", ".join(c.name for c in capture.channels[:10]) for capture in (measured, reference))
        example = f"{measured.channels[0].name}={reference.channels[0].name}"
        raise InputError(
            f"The channels ({a}) and ({b}) do not pair by name; give --map, such as --map '{example}'."
        )
    notes.append("The channels were paired in order, as their names do not tell; --map pairs them otherwise.")
    return list(zip(measured.channels, reference.channels, strict=True))


def _pair(
    own: Channel,
    wanted: Channel,
    scale: float | None,
    digital: bool | None,
    options: CompareOptions,
    notes: list[str],
) -> Pair:
    name = wanted.name if own.name.casefold() == wanted.name.casefold() else f"{wanted.name} ({own.name})"
    logic = own.is_logic or wanted.is_logic
    if scale is None:
        scale = 1.0 if logic else _find_scale(own, wanted, name, options, notes)
    if scale != 1 and not own.is_logic:
        own = replace(own, values=own.values * scale, unit=own.unit if logic else wanted.unit)
    own_levels, wanted_levels = find_levels(own), find_levels(wanted)
    if digital is None:
        gate_like = wanted_levels.two_level and not is_noise(wanted) and wanted.unit in ("V", UNSTATED)
        digital = logic or gate_like
    if not digital:
        return Pair(name, Side(own, own_levels, None), Side(wanted, wanted_levels, None), scale)
    sides = [judged_by_edges(c, options, None if logic else wanted_levels) for c in (own, wanted)]
    return Pair(name, sides[0], sides[1], scale)


def judged_by_edges(channel: Channel, options: CompareOptions, expected: Levels | None = None) -> Side:
    levels = find_levels(channel)
    switching = levels
    if not channel.is_logic and (is_noise(channel) or not _swings(levels, expected)):
        # It rests at one level, and half-way between its extremes would make edges of its noise.
        switching = expected or Levels(0, 2 * _TTL_THRESHOLD_V, True)
    return Side(channel, levels, find_edges(channel, switching, options.threshold_v, options.glitch_ns / 1e9))


def _swings(levels: Levels, expected: Levels | None) -> bool:
    swing = levels.high - levels.low
    if expected:
        return swing > 0.3 * (expected.high - expected.low)
    return swing > 0.3 * abs(levels.high) and (levels.two_level or swing > _TTL_THRESHOLD_V)


def _size(channel: Channel) -> tuple[float, bool]:
    """What a probe's gain multiplies, and whether it is steady: then that is its level, if the noise lets it show."""
    values = survey(channel)
    level, swing = abs(float(values.mean())), float(values.std())
    if is_noise(channel) or swing <= 1e-9 * level:
        return level * (level > 5 * swing), True
    return swing, False


def _find_scale(own: Channel, wanted: Channel, name: str, options: CompareOptions, notes: list[str]) -> float:
    if UNSTATED not in (own.unit, wanted.unit) and own.unit != wanted.unit and not options.auto_scale:
        raise InputError(
            f"{own.name} is in {own.unit} and {wanted.name} in {wanted.unit}; give the probe's factor as"
            f" --scale '{own.name}=FACTOR', or --scale auto."
        )
    (own_size, steady), (wanted_size, wanted_steady) = _size(own), _size(wanted)
    if wanted.unit == BUS or steady != wanted_steady:
        return 1.0
    if not 1e-9 * own_size < wanted_size < 1e9 * own_size:
        return 1.0
    gain = wanted_size / own_size
    decade = 10.0 ** round(math.log10(gain))
    if options.auto_scale and not steady:
        notes.append(f"{name} was multiplied by {gain:.4g} to fit, so only its shape is judged.")
        return gain
    if decade != 1 and abs(gain / decade - 1) < _PROBE_ERROR:
        if options.probe_scale:
            notes.append(
                f"{name} was multiplied by {decade:g}, as for a probe's setting; --scale none forbids it."
            )
            return decade
        notes.append(f"{name} would fit if multiplied by {decade:g}; check the probe's setting.")
    return 1.0
