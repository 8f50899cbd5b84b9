"""A whole table as text cells, for logs and curves. Captures, which are far longer, are streamed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evencell.errors import InputError
from evencell.tables.headings import Heading, find_headings
from evencell.tables.layout import Row, find_layout, is_comment, split_cells
from evencell.tables.numbers import parse_number
from evencell.tables.text import Text, TextOptions, quoted
from evencell.tables.times import Clock, Times, ends_in_seconds, is_date, is_stamp
from evencell.tables.units import parse_unit
from evencell.tables.unpack import open_unpacked

MOST_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    headings: list[Heading]
    rows: list[Row]  # all but empty rows, comments and repeats of the header; a row may be short or long
    preamble: list[Row]
    notes: list[str]  # what the user should be told about how it was read
    decimal: str
    grouped: bool
    date_order: str | None
    ends_in_newline: bool  # if not, the last cell may be cut short

    def numbers(self, column: int, strict: bool = True) -> NDArray[np.float64]:
        """As written, not scaled by the unit. An empty cell is NaN; so is any other text, unless strict."""
        values = np.full(len(self.rows), np.nan)
        for index, row in enumerate(self.rows):
            try:
                values[index] = parse_number(row.cell(column), self.decimal, self.grouped)
            except ValueError:
                if strict:
                    raise self._refusal(row, column, "a number; correct it, or give --decimal") from None
        return values

    def times(self, column: int, unit: str | None = None, strict: bool = True) -> Times:
        """Seconds from numbers, dates or clock readings. A date in the column before is joined on."""
        first = self.rows[0]
        if is_date(first.cell(column)) and is_stamp(first.cell(column + 1)):
            column += 1
        if not is_stamp(first.cell(column)):
            return self._numeric_times(column, unit, strict)
        dated = column > 0 and is_date(first.cell(column - 1))
        clock = Clock(str(self.path), self.date_order, ends_in_seconds(self.headings[column].text, unit))
        good = np.ones(len(self.rows), dtype=bool)
        for index, row in enumerate(self.rows):
            try:
                clock.add(f"{row.cell(column - 1)} {row.cell(column)}" if dated else row.cell(column))
            except ValueError:
                if strict:
                    raise self._refusal(row, column, "a time like the others; correct it") from None
                good[index] = False
        times, seconds = clock.finish(), np.full(len(self.rows), np.nan)
        seconds[good] = times.seconds
        return Times(seconds, times.how, times.origin)

    def _numeric_times(self, column: int, option: str | None, strict: bool) -> Times:
        values = self.numbers(column, strict)
        if option is not None:
            return Times(values * seconds_in(option), f"numbers in {option}")
        unit = self.headings[column].unit
        if unit and unit.symbol == "s":
            return Times(values * unit.factor, f"numbers in units of {unit.factor:g} s, as the heading says")
        if unix := unix_time_unit(values[0]):
            return Times((values - values[0]) * unix[1], f"Unix time in {unix[0]}", self.rows[0].cell(column))
        return Times(values, "numbers with no unit, taken as seconds (--time-unit names another)")

    def _refusal(self, row: Row, column: int, wanted: str) -> InputError:
        where = f"{self.path}, line {row.line}, column {column + 1}"
        return InputError(f"{where}: {quoted(row.cell(column))} is not {wanted}.")


def unix_time_unit(value: float) -> tuple[str, float] | None:
    """The unit in which this is a date from 2001 to 2096, if there is one."""
    units = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
    return next((unit for unit in units if 1e9 <= value * unit[1] < 4e9), None)


def seconds_in(option: str) -> float:
    unit = parse_unit(option)
    if unit is None or unit.symbol != "s":
        raise InputError("--time-unit must be h, min, s, ms, us, ns or ps.")
    return unit.factor


def read_table(path: Path, options: TextOptions | None = None) -> Table:
    options = options or TextOptions()
    with open_unpacked(path, options.member) as file:
        text = Text(file, path, options.encoding)
        layout = find_layout(text, options)
        headings = find_headings(layout, text.notes)
        header = layout.header_rows()
        rows, count = [], 0
        for number, line in text.lines(layout.rows[0].line):
            cells = split_cells(line, layout.separator)
            count += max(len(cells), len(headings))
            if count > MOST_CELLS:
                raise InputError(f"{path} has more than {MOST_CELLS:,} cells; split it, or drop columns.")
            if any(cells) and not is_comment(line, layout.separator) and tuple(cells) not in header:
                rows.append(Row(number, cells))
    if not rows:
        raise InputError(f"{path} has no rows of numbers; check that it is the right file, and whole.")
    return Table(
        path,
        headings,
        rows,
        layout.preamble,
        text.notes,
        layout.decimal,
        layout.grouped,
        options.date_order,
        text.ends_in_newline,
    )
