"""Find the time shift between two recordings of the same thing."""

import numpy as np

from evencell.quantities import LOGIC
from evencell.waveforms.capture import Channel, Floats
from evencell.waveforms.edge_fit import EdgeFit, Shift
from evencell.waveforms.edges import Edges
from evencell.waveforms.pairing import Pair, Side

_LEAST_OVERLAP = 0.4  # of the shorter recording
_MOST_CELLS = 1 << 20
_BLUR = 4  # cells; it rounds the minima of the error, so that a parabola fits them
_MOST_TRIED = 5000
_LEAST_WORTH = 0.02
# What one channel's missing pulse costs is just under this, so it never pays to shift such a fault out of view.
_WORTH_OF_OVERLAP = 2.5


def box_means(channel: Channel, centres_s: Floats, width_s: float) -> Floats:
    """The mean around each of some rising times, as a slower instrument would see it."""
    time_s, values = channel.time_s - channel.time_s[0], channel.values
    if time_s[-1] == 0:
        return np.full(len(centres_s), values[-1])
    steps_s, held = np.diff(time_s), channel.held or channel.is_logic
    areas = np.concatenate(
        [[0], np.cumsum(steps_s * (values[:-1] if held else (values[:-1] + values[1:]) / 2))]
    )
    width_s = min(width_s, time_s[-1])
    starts_s = np.clip(centres_s - channel.time_s[0] - width_s / 2, 0, time_s[-1] - width_s)

    def area_to(at_s: Floats) -> Floats:
        index = np.searchsorted(time_s, at_s, side="right") - 1
        ends = values[index] if held else np.interp(at_s, time_s, values)
        return np.asarray(areas[index] + (at_s - time_s[index]) * (values[index] + ends) / 2)

    return (area_to(starts_s + width_s) - area_to(starts_s)) / width_s


def span_s(sides: list[Side]) -> tuple[float, float]:
    return min(float(s.channel.time_s[0]) for s in sides), max(float(s.channel.time_s[-1]) for s in sides)


def find_shifts(pairs: list[Pair], clock_ppm: float) -> list[Shift]:
    """The shift that compares the most, and then the one that fits best, if that is another."""
    (own_start, own_end), (start, end) = (
        span_s(s) for s in ([p.measured for p in pairs], [p.reference for p in pairs])
    )
    shorter_s, total_s = min(own_end - own_start, end - start), own_end - own_start + end - start
    step_s = max(min(total_s / 32768, shorter_s / 4096), total_s / _MOST_CELLS)
    own_grid, grid = (
        a + step_s * (np.arange(max(int((b - a) / step_s), 1)) + 0.5)
        for a, b in ((own_start, own_end), (start, end))
    )
    lags = np.arange(1 - len(grid), len(own_grid))
    first, last = np.maximum(lags, 0), np.minimum(lags + len(grid), len(own_grid))
    size, overlap = 1 << len(lags).bit_length(), last - first
    errors, informative = np.zeros(len(lags)), False
    for pair in pairs:
        own, wanted = (
            box_means(_shape(pair.measured), own_grid, _BLUR * step_s),
            box_means(_shape(pair.reference), grid, _BLUR * step_s),
        )
        if (spread := max(wanted.std(), own.std())) <= 1e-6 * np.abs(wanted).max():
            continue
        own, wanted, informative = (own - wanted.mean()) / spread, (wanted - wanted.mean()) / spread, True
        products = np.fft.irfft(np.fft.rfft(own, size) * np.fft.rfft(wanted[::-1], size), size)[: len(lags)]
        own_sums, sums = (np.concatenate([[0], np.cumsum(x * x)]) for x in (own, wanted))
        errors += own_sums[last] - own_sums[first] + sums[last - lags] - sums[first - lags] - 2 * products
    places, depths = _dips(errors / overlap)
    widths = np.interp(places, np.arange(len(lags)), overlap)
    fit = EdgeFit(pairs, (own_start, own_end), step_s, clock_ppm)
    if not informative or not (enough := widths >= _LEAST_OVERLAP * overlap.max()).any():
        return [fit.refined(own_start - start)]
    offsets_s = own_start - start + (lags[0] + places[enough]) * step_s
    excess, widths = depths[enough] - depths[enough].min(), widths[enough]
    widest = offsets_s[np.argmax((_WORTH_OF_OVERLAP - excess) * widths)]
    closest = fit.closest(offsets_s[np.argsort((excess - _LEAST_WORTH) * widths)[:_MOST_TRIED]])
    return [fit.refined(offset_s) for offset_s in dict.fromkeys((float(widest), closest))]


def _dips(errors: Floats) -> tuple[Floats, Floats]:
    """The place and depth of each minimum, by a parabola, so that none gains by falling on the grid."""
    at = np.flatnonzero((errors[1:-1] <= errors[:-2]) & (errors[1:-1] <= errors[2:])) + 1
    slope, bend = (errors[at + 1] - errors[at - 1]) / 2, errors[at + 1] - 2 * errors[at] + errors[at - 1]
    move = -slope / np.maximum(bend, 1e-12)
    return at + move, errors[at] + slope * move / 2


def as_logic(edges: Edges, like: Channel) -> Channel:
    time_s = np.concatenate([like.time_s[:1], edges.time_s, like.time_s[-1:]])
    return Channel(like.name, LOGIC, time_s, edges.high_at(time_s).astype(float), held=True)


def _shape(side: Side) -> Channel:
    return as_logic(side.edges, side.channel) if side.edges else side.channel
