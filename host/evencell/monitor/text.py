"""Words and numbers that the monitor's views share."""

import re

from evencell.device.telemetry import Description, Sample
from evencell.quantities import spell
from evencell.text import printable

# Suffix of a reading's name: its base unit and the factor to that unit.
_SUFFIXES = {
    "uv": ("V", 1e-6),
    "mv": ("V", 1e-3),
    "ua": ("A", 1e-6),
    "ma": ("A", 1e-3),
    "mw": ("W", 1e-3),
    "ns": ("s", 1e-9),
    "us": ("s", 1e-6),
    "ms": ("s", 1e-3),
    "s": ("s", 1.0),
    "hz": ("Hz", 1.0),
    "khz": ("Hz", 1e3),
}
_SOC = re.compile(r"soc\d+_(error_)?bp")
_MARK_WORDS = {
    "stopped": "stopped by command",
    "forced": "forced",
    "injected": "injected readings",
    "pause": "measuring pause",
}


def encodable(text: str, encoding: str | None) -> str:
    """The text with ? for each character that a stream in this encoding would fail on."""
    return text.encode(encoding, errors="replace").decode(encoding) if encoding else text


def marks(description: Description, sample: Sample) -> list[str]:
    """What qualifies the state."""
    flags = {
        "bench": description.bench or sample.bench,
        "stopped": sample.stopped,
        "forced": sample.forced,
        "injected": sample.injected,
        "pause": sample.state == "balancing" and not sample.gates_on,
    }
    return [name for name, is_set in flags.items() if is_set]


def mark_words(description: Description, sample: Sample) -> list[str]:
    """All but `bench`, which a view shows apart."""
    return [_MARK_WORDS[mark] for mark in marks(description, sample) if mark in _MARK_WORDS]


def spread_limits_mv(description: Description, sample: Sample) -> tuple[int, int] | None:
    """Where balancing starts and stops. None on a board where SOC decides."""
    start_mv, stop_mv = (description.settings.get(f"{key}_spread_mv") for key in ("start", "stop"))
    return None if start_mv is None or stop_mv is None or "soc1_bp" in sample.extras else (start_mv, stop_mv)


def converter_readings(sample: Sample) -> list[tuple[str, str]]:
    """The extras as labels and quantities, but for each cell's SOC, which is shown with the cell."""
    return [format_extra(printable(n), value) for n, value in sample.extras.items() if not _SOC.fullmatch(n)]


def format_extra(name: str, value: int) -> tuple[str, str]:
    """A label and a quantity, by the name's suffix: ("pulse_ns", 16000) gives ("pulse", "16 µs")."""
    label, _, suffix = name.rpartition("_")
    if not label or suffix not in _SUFFIXES:
        return name, str(value)
    unit, factor = _SUFFIXES[suffix]
    return label.replace("_", " "), spell(value * factor, unit, digits=5)


def soc_percent(sample: Sample) -> list[float | None]:
    """Each cell's state of charge, None where it is unknown. Empty if the board estimates none."""
    values = [sample.extras.get(f"soc{cell}_bp") for cell in range(1, len(sample.cell_v) + 1)]
    if None in values:
        return []
    return [bp / 100 if bp is not None and 0 <= bp <= 10_000 else None for bp in values]


def format_duration(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    return (f"{days} d " if days else "") + f"{hours}:{minutes:02}:{seconds:02}"
