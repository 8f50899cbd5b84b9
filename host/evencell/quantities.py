"""Quantities in engineering notation, for people to read."""

# What stands in the place of a unit for a signal that has none. These are never written after a number.
LOGIC, LOGIC_BYTE, BUS, UNSTATED = "logic", "logic_byte", "bus", "unstated"

_LARGE = (("G", 1e9), ("M", 1e6), ("k", 1e3))
_SMALL = (("", 1.0), ("m", 1e-3), ("µ", 1e-6), ("n", 1e-9), ("p", 1e-12))
_PREFIXES = {"s": _SMALL} | dict.fromkeys(
    ("V", "A", "W", "Hz", "Ω", "H", "F", "T", "Ah", "Wh"), _LARGE + _SMALL
)
_ROUNDING = 1e-13  # anything smaller is what arithmetic leaves of zero


def prefix_for(value: float, unit: str) -> tuple[str, float]:
    """The prefix that suits a value, and its size."""
    if unit not in _PREFIXES or abs(value) < _ROUNDING:
        return "", 1.0
    return next((pair for pair in _PREFIXES[unit] if abs(value) >= pair[1] * (1 - 1e-13)), _SMALL[-1])


def spell(value: float, unit: str, digits: int = 4) -> str:
    """Such as 40 ns or 4.7 µH."""
    rounded = 0.0 if abs(value) < _ROUNDING else float(f"{value:.{digits}g}")  # first, or 999.99 m is 1000 m
    prefix, size = prefix_for(rounded, unit)
    number = f"{rounded / size:.12g}"
    return number if unit in ("", LOGIC, LOGIC_BYTE, BUS, UNSTATED) else f"{number} {prefix}{unit}"


def instant(time_s: float) -> str:
    """To the nanosecond, however late it is."""
    return spell(round(time_s, 9 if abs(time_s) > 1e-6 else 12), "s", digits=12)
