"""Value change dumps (IEEE 1364, clause 18). pyvcd's tokenizer is too slow for long captures."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, takewhile

import numpy as np

from evencell.errors import InputError
from evencell.quantities import BUS, LOGIC, UNSTATED
from evencell.tables.columns import check_value_count
from evencell.tables.table import seconds_in
from evencell.tables.text import Text, quoted
from evencell.tables.units import parse_unit
from evencell.waveforms.capture import Capture, Channel
from evencell.waveforms.formats.shared import MOST_CHANNELS, parse_rate_hz, without_gaps
from evencell.waveforms.options import ReadOptions

_LEVELS = dict.fromkeys("0lL", 0.0) | dict.fromkeys("1hH", 1.0) | dict.fromkeys("xXzZuUwW-", math.nan)
_EXACT_BITS = 53
_MOST_WORDS = 10_000  # in one declaration
_MOST_DEPTH = 100


@dataclass
class _Header:
    tick_s: float | None = None
    resolution_s: float | None = None
    variables: list[tuple[str, str, str, str | None]] = field(default_factory=list)  # code, scope, name, unit


def is_vcd(head: list[str]) -> bool:
    opening = re.compile(r"\s*\$(date|version|timescale|comment|scope|var)\b", re.IGNORECASE)
    return any(opening.match(line) for line in head[:20])


def read_vcd(text: Text, options: ReadOptions) -> Capture:
    words = (word for _, block in text.blocks() for word in block.decode(errors="replace").split())
    header = _read_header(words, text)
    changes = {code: (array("d"), array("d")) for code, *_ in header.variables}
    stamps, end_tick = _read_changes(words, changes, text)
    if not text.ends_in_newline:
        text.notes.append("The last line has no line end, so it may be cut short.")
    tick_s = header.tick_s or (seconds_in(options.time_unit) if options.time_unit else None)
    if tick_s is None and options.sample_rate_hz:
        tick_s = 1 / options.sample_rate_hz
    if tick_s is None:
        text.notes.append("The file has no $timescale, so times are unknown; give --time-unit, such as ns.")
    per_s = float(f"{1 / (tick_s or 1):.15g}")
    uses = Counter(name for _, _, name, _ in header.variables)
    check_value_count(sum(2 * len(changes[code][0]) for code, *_ in header.variables), text.path)
    channels = []
    for code, scope, name, unit in header.variables:
        name = name if uses[name] == 1 else f"{scope}.{name}".lstrip(".")
        if unit is None:
            text.notes.append(f"{name} holds text or more than {_EXACT_BITS} bits, and was left out.")
            continue
        ticks, values = map(np.array, changes[code])
        settled = np.diff(ticks, append=math.inf) > 0  # the last of several changes at one instant
        if found := without_gaps(Channel(name, unit, ticks[settled], values[settled]), text.notes):
            ticks, values = found.time_s, found.values
            if ticks[-1] < end_tick:
                ticks, values = np.append(ticks, end_tick), np.append(values, values[-1])
            channels.append(Channel(name, unit, ticks / per_s, values, held=True))
    if not channels:
        raise InputError(f"{text.path} has no value changes; check that it is whole, or export it again.")
    return Capture(
        str(text.path),
        "VCD",
        tuple(channels),
        stamps,
        header.resolution_s,
        tick_s is not None,
        tuple(text.notes),
    )


def _read_header(words: Iterator[str], text: Text) -> _Header:
    header = _Header()
    scopes: list[str] = []
    for word in words:
        if not word.startswith("$"):
            continue  # such as the META line that sigrok-cli puts first
        keyword = word.lower()
        body = list(islice(takewhile(lambda word: word.lower() != "$end", words), _MOST_WORDS))
        if keyword == "$enddefinitions":
            return header
        if keyword == "$timescale":
            match = re.fullmatch(r"([1-9]\d{0,8}(?:\.\d+)?)(.+)", "".join(body))
            if not match or not (unit := parse_unit(match[2])) or unit.symbol != "s":
                raise InputError(
                    f"{text.path} has the time scale {quoted(' '.join(body))}; write it as 1 ns."
                )
            header.tick_s = float(match[1]) * unit.factor
        elif keyword == "$comment":
            if match := re.search(r"resolution (\d{1,9}) ns|channels at (\S+ \S+)", " ".join(body)):
                rate_hz = parse_rate_hz(match[2] or "")
                header.resolution_s = 1 / rate_hz if rate_hz else int(match[1] or 0) / 1e9 or None
        elif keyword in ("$scope", "$upscope"):
            scopes = [*scopes, "".join(body[1:])] if keyword == "$scope" else scopes[:-1]
        elif keyword == "$var":
            if len(body) < 4 or not re.fullmatch("[0-9]{1,9}", body[1]):
                raise InputError(
                    f"{text.path} has a damaged $var, {quoted(' '.join(body))}; export it again."
                )
            name = re.sub(r" (?=\[)", "", " ".join(body[3:]))
            header.variables.append((body[2], ".".join(scopes), name, _unit(body[0].lower(), int(body[1]))))
        if len(header.variables) > MOST_CHANNELS or len(scopes) > _MOST_DEPTH:
            raise InputError(
                f"{text.path} has over {MOST_CHANNELS:,} signals or {_MOST_DEPTH} nested scopes; dump fewer."
            )
    raise InputError(f"{text.path} is cut short before $enddefinitions; export it again.")


def _unit(kind: str, bits: int) -> str | None:
    if "real" in kind:
        return UNSTATED
    return None if kind == "string" or bits > _EXACT_BITS else LOGIC if bits == 1 else BUS


def _read_changes(
    words: Iterator[str], changes: dict[str, tuple["array[float]", "array[float]"]], text: Text
) -> tuple[int, float]:
    """Returns the number of time stamps, and the last."""
    stamps, tick, word = 0, 0.0, ""
    try:
        for count, word in enumerate(words):
            kind = word[0]
            if kind == "#":
                if not tick <= (now := float(word[1:])) < 1e30:
                    raise ValueError
                stamps, tick = stamps + 1, now
                check_value_count(count, text.path)
                continue
            if kind == "$":
                if word.lower() == "$comment":
                    next(word for word in words if word.lower() == "$end")
                continue
            if kind in _LEVELS:
                value, code = _LEVELS[kind], word[1:] or next(words)
            else:
                value, code = _wide_value(word), next(words)
            ticks, values = changes[code]
            ticks.append(tick)
            values.append(value)
    except (ValueError, KeyError, StopIteration):
        raise InputError(
            f"{text.path} is damaged or cut short at {quoted(word)}, after #{tick:.0f}; export it again."
        ) from None
    return stamps, tick


def _wide_value(word: str) -> float:
    kind, digits = word[0].lower(), word[1:]
    if kind == "r":
        return float(digits)
    if kind == "b" and not digits.strip("01") and 0 < len(digits) <= _EXACT_BITS:
        return int(digits, 2)
    if kind == "s" or (kind == "b" and all(digit in _LEVELS for digit in digits)):
        return math.nan
    raise ValueError(word)
