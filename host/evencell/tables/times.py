"""Times that are written as dates or clock readings, kept to the nanosecond."""

import re
from array import array
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from evencell.errors import InputError

HOURS_AND_MINUTES = "hours:minutes (--time-unit s makes them minutes:seconds)"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_DAY_NS = 86400 * 10**9
_DATE = r"""\d{4}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)
    | \d\d?[-/ ][a-z]{3,9}[-/ ](?:\d{4}|\d\d) | [a-z]{3,9}\ \d\d?,?\ \d{4}"""
_STAMP = re.compile(
    rf"""(?: (?:[a-z]{{3,9}},?\ )?? (?P<date>{_DATE}) (?:T|_|,?\ +) | (?P<days>\d{{1,4}}) (?:\ ?d(?:ays?)?,?\ ?|[- ]) )?
    (?P<first>\d{{1,5}}):(?P<second>[0-5]?\d) (?::(?P<third>[0-5]?\d|60))? (?:[.,:](?P<fraction>\d{{1,12}}))?
    \ ?(?P<half>[ap]m)? \ ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
# Other spellings, and how to put them in the order above: file names, compact ISO 8601, and C's ctime.
_RESPELT = [
    (re.compile(pattern, re.IGNORECASE | re.ASCII), usual)
    for pattern, usual in (
        (r"(\d{4}-\d\d-\d\d)[T_ -](\d\d)[-.](\d\d)[-.](\d\d.*)", r"\1 \2:\3:\4"),
        (r"(20\d\d)([01]\d)([0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d(?:\D.*)?)", r"\1-\2-\3 \4:\5:\6"),
        (r"[a-z]{3} ([a-z]{3}) +(\d\d?) ([\d:.]+) (?:[a-z]{3,4} )?(\d{4})", r"\1 \2 \4 \3"),
    )
]
_DATE_ALONE = re.compile(_DATE, re.VERBOSE | re.IGNORECASE | re.ASCII)


@dataclass(frozen=True, eq=False)
class Times:
    seconds: NDArray[np.float64]
    how: str  # for the user: "dates and times, month first"
    origin: str | None = None  # the first cell, where the seconds count from it


def _stamp(text: str) -> re.Match[str] | None:
    respelt = (match.expand(usual) for pattern, usual in _RESPELT if (match := pattern.fullmatch(text)))
    return _STAMP.fullmatch(text) or _STAMP.fullmatch(next(respelt, ""))


def is_stamp(text: str) -> bool:
    return _stamp(text) is not None


def ends_in_seconds(heading: str, time_unit: str | None) -> bool:
    """Whether 12:34 is minutes and seconds."""
    return time_unit == "s" if time_unit else re.search(r"(?<![:\w])m(m|in)?:s", heading.lower()) is not None


def is_date(text: str) -> bool:
    return _DATE_ALONE.fullmatch(text) is not None


class Clock:
    """Collects a column's readings. Whether the day or the month comes first shows only from all of them."""

    def __init__(self, where: str, date_order: str | None = None, ends_in_seconds: bool = False) -> None:
        if date_order not in (None, "dmy", "mdy"):
            raise InputError("--date-order must be dmy or mdy.")
        self._where, self._order, self._ends_in_seconds = where, date_order, ends_in_seconds
        self._origin: str | None = None
        self._dates: dict[str, int] = {}
        self._date_index, self._ns = array("i"), array("q")
        self._two_fields = False

    def add(self, text: str) -> None:
        """Raises ValueError, and adds nothing, if the text is no time."""
        match = _stamp(text)
        if not match or (self._ns and bool(match["date"]) != ("" not in self._dates)):
            raise ValueError(text)
        fields = [int(match[key]) for key in ("first", "second", "third") if match[key]]
        if len(fields) == 2:
            of_a_day = match["date"] or match["half"]
            minutes_first = match["fraction"] or (self._ends_in_seconds and not of_a_day)
            self._two_fields = not (minutes_first or of_a_day)
            fields = [0, *fields] if minutes_first else [*fields, 0]
        hours, minutes, seconds = fields
        if hours > (12 if match["half"] else 24 if match["date"] else 99999):
            raise ValueError(text)
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"].lower() == "pm")
        if (zone := match["zone"]) and zone[0] in "+-":
            minutes -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0))
        seconds += 60 * minutes + 3600 * hours + 86400 * int(match["days"] or 0)
        self._ns.append(seconds * 10**9 + int((match["fraction"] or "").ljust(9, "0")[:9]))
        self._date_index.append(self._dates.setdefault(match["date"] or "", len(self._dates)))
        self._origin = self._origin or text

    def finish(self) -> Times:
        ns = np.array(self._ns, dtype=np.int64)
        if "" in self._dates or not self._dates:
            how = HOURS_AND_MINUTES if self._two_fields else "clock readings"
            # From late evening to early morning is midnight. Any other step back is left for the caller to see.
            midnights = (np.diff(ns) < -_DAY_NS * 3 // 4) & (ns[:-1] < _DAY_NS)
            ns[1:] += _DAY_NS * np.cumsum(midnights)
            return Times(
                (ns - ns[:1]) / 1e9, how + (", past midnight" if midnights.any() else ""), self._origin
            )
        days, how = self._days()
        elapsed_days = (np.array(days) - days[0])[np.array(self._date_index)]
        return Times((ns - ns[0] + elapsed_days * float(_DAY_NS)) / 1e9, how, self._origin)

    def _days(self) -> tuple[list[int], str]:
        readings: dict[str, list[int]] = {}
        for order in [self._order] if self._order else ["dmy", "mdy"]:
            try:
                readings[order] = [_day(text, order) for text in self._dates]
            except ValueError:
                continue
        if not readings:
            raise InputError(f"{self._where} has a date that does not exist; check it, and --date-order.")
        if len({tuple(day - days[0] for day in days) for days in readings.values()}) > 1:
            readings = {o: days for o, days in readings.items() if all(b - a == 1 for a, b in pairwise(days))}
            if not readings:
                raise InputError(
                    f"{self._where} has dates such as {next(iter(self._dates))}, where the day or the month"
                    " may come first; give --date-order dmy or --date-order mdy."
                )
        order, days = next(iter(readings.items()))
        said = "" if len(readings) > 1 else ", day first" if order == "dmy" else ", month first"
        return days, "dates and times" + said


def _day(text: str, order: str) -> int:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if parts[0].isalpha() or parts[1].isalpha():
        name, day = parts[:2] if parts[0].isalpha() else parts[1::-1]
        year, month = parts[2], str(_MONTHS.index(name[:3]) + 1)
    elif len(parts[0]) == 4:
        year, month, day = parts
    else:
        day, month, year = parts if order == "dmy" else (parts[1], parts[0], parts[2])
    return date(int(year) + 2000 * (len(year) == 2), int(month), int(day)).toordinal()
