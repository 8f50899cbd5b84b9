"""Recordings and overlays as SVG that can stand alone or in a page: no script, no ids, and names as text."""

from html import escape

import numpy as np

from evencell.quantities import spell
from evencell.waveforms.capture import Capture, Floats
from evencell.waveforms.figure import COLOURS, Figure, Row, capture_figure, overlay_figure, shortened
from evencell.waveforms.verdicts import Comparison

_WIDTH, _LEFT, _RIGHT, _TOP, _CLOSE_UP = 1200, 190, 1170, 64, 860
_LOGIC_HEIGHT, _ANALOG_HEIGHT, _GAP = 26, 120, 18
_GREY = "#667"


def overlay_svg(comparison: Comparison) -> str:
    return figure_svg(overlay_figure(comparison))


def capture_svg(capture: Capture, reference: Capture | None = None, mark_s: float | None = None) -> str:
    return figure_svg(capture_figure(capture, reference, mark_s))


def figure_svg(figure: Figure) -> str:
    heights = [_LOGIC_HEIGHT if row.scale.is_logic else _ANALOG_HEIGHT for row in figure.rows]
    tops = [_TOP + sum(heights[:n]) + _GAP * n for n in range(len(heights))]
    bottom = tops[-1] + heights[-1] + 8
    colour = "#223" if figure.mark_s is None else COLOURS["fault"]
    parts = [_text(12, 22, shortened(figure.title, 160), colour, extra='font-size="14" font-weight="600"')]
    x = 12.0
    for role, name in figure.legend.items():
        parts.append(f'<path d="M{x:.0f} 40h22" stroke="{COLOURS[role]}" stroke-width="3"/>')
        parts.append(_text(x + 28, 44, name := shortened(name, 44), _GREY))
        x += 56 + 7 * len(name)
    parts.append(_text(x, 44, figure.caption, _GREY))
    for row, top, height in zip(figure.rows, tops, heights, strict=True):
        colour = "#223" if row.passed else COLOURS["fault"]
        parts.append(
            _text(12, top + height / 2 + 4, shortened(row.name, 24), colour, extra='font-weight="600"')
        )
        for value, y in (
            zip(row.limits(), (top + height, top + 8), strict=True) if not row.scale.is_logic else ()
        ):
            parts.append(_text(_LEFT - 8, y, shortened(spell(value, row.scale.unit, 3), 20), _GREY, "end"))
    panes = (
        [(_LEFT, _RIGHT)] if len(figure.windows_s) == 1 else [(_LEFT, _CLOSE_UP - 50), (_CLOSE_UP, _RIGHT)]
    )
    for (left, right), window_s in zip(panes, figure.windows_s, strict=True):
        for time_s, label in figure.ticks(window_s, (right - left) // 90):
            x = float(np.interp(time_s, window_s, (left, right)))
            parts.append(f'<path d="M{x:.1f} {_TOP - 6}V{bottom}" stroke="#e4e6ea"/>')
            parts.append(_text(x, bottom + 16, label, _GREY, "middle"))
        for row, top, height in zip(figure.rows, tops, heights, strict=True):
            parts += _curves(row, window_s, (left, right), (top + height, top))
        if figure.mark_s is not None:
            x = float(np.interp(figure.mark_s, window_s, (left, right)))
            parts.append(
                f'<path d="M{x:.1f} {_TOP - 8}V{bottom}" stroke="{COLOURS["fault"]}" stroke-dasharray="4 3"/>'
            )
    if len(panes) > 1:
        parts.append(_text(_RIGHT, 44, "close-up of the first difference", _GREY, "end"))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {bottom + 28}" role="img"'
        f' font-family="sans-serif" font-size="12"><title>{escape(shortened(figure.title, 400))}</title>'
        f'<rect width="100%" height="100%" fill="#fff"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )


def _curves(
    row: Row, window_s: tuple[float, float], across: tuple[int, int], up: tuple[int, int]
) -> list[str]:
    def points(time_s: Floats, values: Floats) -> str:
        xs, ys = np.interp(time_s, window_s, across), np.interp(values, row.limits(), up)
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True))

    parts = (
        [f'<polygon points="{points(*row.band_outline(window_s))}" fill="{COLOURS["band"]}"/>']
        if row.band
        else []
    )
    for channel, role, width in ((row.reference, "reference", 3), (row.measured, "measured", 1.1)):
        if channel:
            parts.append(
                f'<polyline points="{points(*row.curve(channel, window_s))}" fill="none" stroke="{COLOURS[role]}"'
                f' stroke-width="{width}" stroke-linejoin="round"/>'
            )
    return parts


def _text(x: float, y: float, text: str, colour: str, anchor: str = "start", extra: str = "") -> str:
    return (
        f'<text x="{x:.0f}" y="{y:.0f}" fill="{colour}" text-anchor="{anchor}" {extra}>{escape(text)}</text>'
    )
