"""Options that settle what a user's file leaves open, and quantities such as 2.5MHz and 40us."""

import math
import re
from typing import TYPE_CHECKING, Annotated, Any

from evencell.cli.options import option, switch
from evencell.errors import InputError

if TYPE_CHECKING:
    from evencell.waveforms.options import ReadOptions


def text_option(flag: str, metavar: str, text: str) -> dict[str, tuple[Any, Any]]:
    return {flag[2:].replace("-", "_"): (Annotated[str | None, option(flag, metavar, text)], None)}


TABLE_OPTIONS = (
    text_option("--time-column", "COLUMN", "The column of times: a heading, or #N.")
    | text_option("--time-unit", "UNIT", "For times with no unit: s, ms, us, ns, min, h.")
    | text_option("--encoding", "NAME", "The file's text encoding, such as cp1252.")
    | text_option("--separator", "CHAR", "Between columns: tab, space or a character.")
    | text_option("--decimal", "point|comma", "The decimal mark.")
    | text_option("--date-order", "dmy|mdy", "Whether day or month comes first.")
    | text_option("--member", "NAME", "Which file of a zip archive.")
)
CAPTURE_OPTIONS = (
    text_option("--sample-rate", "HZ", "For a file with no usable times, such as 24MHz.")
    | {
        "run": (Annotated[int | None, option("--run", "N", "Take one run of a stepped simulation.")], None),
        "skip_bad_rows": (
            Annotated[bool, switch("--skip-bad-rows", "Leave out and count unreadable rows.")],
            False,
        ),
    }
    | TABLE_OPTIONS
)
Window = Annotated[str | None, option("--window", "FROM,TO", "Only this stretch, such as 0,150us.")]
Threshold = Annotated[
    float | None, option("--threshold", "V", "Where an analog edge is timed. Default: half-way.")
]
GlitchNs = Annotated[float, option("--glitch-ns", "NS", "Ignore pulses shorter than this.")]


def read_options(sample_rate: str | None, **others: Any) -> "ReadOptions":
    """From the values of CAPTURE_OPTIONS."""
    from evencell.waveforms.options import ReadOptions

    return ReadOptions(sample_rate_hz=_parse_rate(sample_rate), **others)


def _parse_rate(text: str | None) -> float | None:
    from evencell.waveforms.formats.shared import parse_rate_hz

    if text is not None and ("," in text or parse_rate_hz(text) is None):
        raise InputError("--sample-rate needs a rate above 0, such as 24MHz, 2.5kHz or 1e6.")
    return None if text is None else parse_rate_hz(text)


def parse_seconds(text: str, flag: str) -> float:
    from evencell.tables.units import parse_unit

    match = re.fullmatch(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?) ?(\D*)", text.strip())
    unit = parse_unit(match[2] or "s") if match else None
    try:
        seconds = float(match[1]) * unit.factor if match and unit and unit.symbol == "s" else math.nan
    except ValueError:
        seconds = math.nan
    if not math.isfinite(seconds):
        raise InputError(f"{flag} needs a time such as 0.002, 2ms or -40ns, and not {text!r}.")
    return seconds


def parse_window(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    times_s = [parse_seconds(part, "--window") for part in text.split(",")]
    if len(times_s) != 2 or times_s[0] >= times_s[1]:
        raise InputError("--window needs a start and a later end, each with its unit, such as 20us,150us.")
    return times_s[0], times_s[1]
