"""Bars and sparklines made of characters, with ASCII stand-ins for other consoles."""

from evencell.monitor.trend import Series

_LEVELS = "▁▂▃▄▅▆▇"  # no full block, which would run into the row above
# One character each, so that the layout holds.
ASCII_STAND_INS = str.maketrans(_LEVELS + "█▐▌│─·µ°±", "_.,-=+*#::|-|u ~")


def centred_bar(fraction: float, half_width: int) -> str:
    """A bar from a centre line, to the left for -1 and to the right for +1, in half characters."""
    whole, half = divmod(round(min(abs(fraction), 1) * half_width * 2), 2)
    left = "▐" * half + "█" * whole if fraction < 0 else ""
    right = "█" * whole + "▌" * half if fraction > 0 else ""
    return f"{left:>{half_width}}│{right:<{half_width}}"


def sparkline(series: Series, low: float, high: float) -> str:
    step = (high - low) / len(_LEVELS)
    return "".join(
        " " if value is None else _LEVELS[max(0, min(int((value - low) / step), len(_LEVELS) - 1))]
        for value in series
    )
