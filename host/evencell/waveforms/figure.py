"""What a plot of recordings shows, apart from how it is drawn."""

import math
from dataclasses import dataclass, field

import numpy as np

from evencell.quantities import prefix_for, spell
from evencell.text import printable
from evencell.waveforms.capture import Capture, Channel, Floats
from evencell.waveforms.verdicts import Band, Comparison

MOST_ROWS = 40
COLOURS = {"measured": "#1565c0", "reference": "#f0a030", "band": "#fcebcf", "fault": "#c62828"}
_COLUMNS = 900


@dataclass(frozen=True, eq=False)
class Row:
    name: str
    measured: Channel
    reference: Channel | None = None
    band: Band | None = None
    passed: bool = True

    @property
    def scale(self) -> Channel:
        """The channel whose unit the axis has."""
        return self.reference if self.reference and self.measured.is_logic else self.measured

    def limits(self) -> tuple[float, float]:
        shown = [c.values for c in (self.measured, self.reference) if c and c.is_logic == self.scale.is_logic]
        shown += [np.array([0.0, 1.0])] if self.scale.is_logic else []
        shown += [self.band.low, self.band.high] if self.band else []
        low, high = min(float(v.min()) for v in shown), max(float(v.max()) for v in shown)
        return (low, high) if high > low else (low - max(abs(low), 1), high + max(abs(high), 1))

    def curve(self, channel: Channel, window_s: tuple[float, float]) -> tuple[Floats, Floats]:
        time_s, values = outline(channel, window_s)
        if channel.is_logic and not self.scale.is_logic:  # drawn between the analog side's extremes
            low, high = self.limits()
            values = low + values * (high - low)
        return time_s, values

    def band_outline(self, window_s: tuple[float, float]) -> tuple[Floats, Floats]:
        if not self.band:
            return np.empty(0), np.empty(0)
        upper, lower = (
            outline(Channel("", "", self.band.time_s, values), window_s, keep)
            for values, keep in ((self.band.high, np.maximum), (self.band.low, np.minimum))
        )
        return np.concatenate([upper[0], lower[0][::-1]]), np.concatenate([upper[1], lower[1][::-1]])


@dataclass(frozen=True, eq=False)
class Figure:
    title: str
    caption: str
    rows: list[Row]
    windows_s: list[tuple[float, float]]  # the whole, and perhaps a close-up
    mark_s: float | None = None
    timed: bool = True
    legend: dict[str, str] = field(default_factory=dict)  # by colour

    def ticks(self, window_s: tuple[float, float], most: int) -> list[tuple[float, str]]:
        span_s = window_s[1] - window_s[0]
        power = 10.0 ** math.floor(math.log10(span_s / most))
        step_s = next(power * n for n in (1, 2, 5, 10, 20) if span_s / (power * n) <= most)
        prefix, size = prefix_for(max(map(abs, window_s)), "s") if self.timed else ("", 1)
        counts = range(math.ceil(window_s[0] / step_s), math.floor(window_s[1] / step_s) + 1)
        return [(n * step_s, f"{n * step_s / size:.11g}" + f" {prefix}s" * self.timed) for n in counts]


def capture_figure(capture: Capture, reference: Capture | None = None, mark_s: float | None = None) -> Figure:
    """A reference must be aligned already. There is a close-up around the mark."""
    caption = f"{capture.format}, {capture.samples:,} samples" + ", by sample number" * (not capture.timed)
    caption += f"; the first {MOST_ROWS} channels" * (len(capture.channels) > MOST_ROWS)
    beneath = {channel.name: channel for channel in reference.channels} if reference else {}
    rows = [Row(channel.name, channel, beneath.get(channel.name)) for channel in capture.channels[:MOST_ROWS]]
    windows_s = [_widened(capture.start_s, capture.end_s)]
    if mark_s is not None:
        half_s = (capture.end_s - capture.start_s) / 40
        windows_s.append(_widened(mark_s - half_s, mark_s + half_s))
    legend = {"measured": capture.source, "reference": reference.source} if reference else {}
    return Figure(capture.source, caption, rows, windows_s, mark_s, capture.timed, legend)


def overlay_figure(comparison: Comparison) -> Figure:
    rows = [Row(c.name, c.measured, c.reference, c.band, c.passed) for c in comparison.channels]
    start_s, end_s = comparison.overlap_s
    windows_s, mark_s = [(start_s, end_s)], None
    if first := comparison.first_difference:
        mark_s = first.time_s
        windows_s = [(min(start_s, mark_s), max(end_s, mark_s))]
        half_s = first.extent_s * 2.5 or (end_s - start_s) / 40
        windows_s.append((mark_s - half_s, mark_s + half_s))
    caption = f"reference moved by {spell(comparison.offset_s, 's')}"
    legend = {"measured": comparison.measured, "reference": comparison.reference}
    return Figure(
        comparison.headline(), caption, rows, [_widened(*w) for w in windows_s], mark_s, legend=legend
    )


def outline(
    channel: Channel, window_s: tuple[float, float], keep: np.ufunc | None = None
) -> tuple[Floats, Floats]:
    """A line of bounded length. Where samples crowd it spans their extremes, so no spike is lost."""
    ends_s = np.array([max(window_s[0], channel.time_s[0]), min(window_s[1], channel.time_s[-1])])
    if ends_s[0] > ends_s[1]:
        return np.empty(0), np.empty(0)
    first, last = np.searchsorted(channel.time_s, ends_s, side="right")
    time_s = np.concatenate([ends_s[:1], channel.time_s[first:last], ends_s[1:]])
    values = np.concatenate([channel.at(ends_s[:1]), channel.values[first:last], channel.at(ends_s[1:])])
    if channel.held or channel.is_logic:
        changes = np.concatenate([[True], values[1:-1] != values[:-2], [True]])
        time_s, values = np.repeat(time_s[changes], 2)[1:], np.repeat(values[changes], 2)[:-1]
    if len(time_s) <= 3 * _COLUMNS:
        return time_s, values
    starts = np.unique(np.searchsorted(time_s, np.linspace(ends_s[0], ends_s[1], _COLUMNS, endpoint=False)))
    if keep:
        return time_s[starts], keep.reduceat(values, starts)
    lasts = np.append(starts[1:], len(values)) - 1
    points = [
        values[starts],
        np.minimum.reduceat(values, starts),
        np.maximum.reduceat(values, starts),
        values[lasts],
    ]
    return np.repeat(time_s[starts], 4), np.column_stack(points).ravel()


def shortened(text: str, most: int) -> str:
    """Also without the control characters that XML forbids."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def _widened(start_s: float, end_s: float) -> tuple[float, float]:
    return start_s, max(end_s, start_s + max(abs(start_s) * 1e-9, 1e-12))
