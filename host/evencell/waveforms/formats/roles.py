"""Decide what each column of a table is: a time, a counter, a signal or text."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

from evencell.errors import InputError
from evencell.tables.headings import Heading, find_headings
from evencell.tables.layout import Layout, Row
from evencell.tables.numbers import MISSING, is_number, is_quantity, parse_number, split_quantity
from evencell.tables.plan import Plan
from evencell.tables.text import Text
from evencell.tables.times import Clock, ends_in_seconds, is_date, is_stamp
from evencell.tables.units import Unit, parse_unit
from evencell.waveforms.formats.settings import Settings
from evencell.waveforms.options import ReadOptions

_TIME = re.compile(
    r"(.*[ _])?(time|times|timestamp|zeit|temps|tiempo|tempo|elapsed)([ _(\[].*)?|t(_.?s)?|x|x-axis"
)
_COUNTER = re.compile(r"sequence|samples?|sample ?(number|no\.?|index)|index|idx|nr\.?|no\.|n|#")
_RADIXES = {"[hex]": 16, "[bin]": 2}
_LOOKED_AT_ROWS = 200


@dataclass(frozen=True)
class Roles:
    layout: Layout
    headings: list[Heading]
    plan: Plan
    signals: list[int]
    times: list[int]  # each serves the signals to its right; the first also those to its left
    counter: int | None  # of samples, where there is no time


def find_roles(text: Text, layout: Layout, settings: Settings, options: ReadOptions) -> Roles:
    layout, headings = _headings(text, layout, settings)
    rows = layout.rows[: _LOOKED_AT_ROWS // 2] + layout.rows[-_LOOKED_AT_ROWS // 2 :]
    plan = Plan([], set(), 0)
    for column, heading in enumerate(headings):
        cells = [cell for row in rows if (cell := row.cell(column)).lower() not in MISSING]
        if settings.beside and column not in layout.columns:
            plan.ignored.add(column)
        elif radix := _RADIXES.get(heading.text.lower()[-5:]):
            plan.numbers.append(column)
            plan.radixes[column] = radix
        elif 2 * sum(map(is_number, cells)) > len(cells):
            plan.numbers.append(column)
        elif 2 * len(quantities := list(filter(is_quantity, cells))) > len(cells):
            plan.numbers.append(column)
            plan.units[column] = (split_quantity(quantities[0])[1] or Unit("")).symbol
            headings[column] = replace(heading, unit=Unit(plan.units[column]))
        elif cells and not plan.stamp and is_stamp(cells[0]):
            plan.stamp = [column - 1, column] if column and is_date(rows[0].cell(column - 1)) else [column]
        elif cells:
            plan.ignored.add(column)
        elif heading.text and column not in settings.columns:
            plan.numbers.append(column)
    plan.ignored -= set(plan.stamp)

    times = _time_columns(text, layout, headings, plan, settings, options)
    if times:
        plan.ignored, plan.stamp = plan.ignored | set(plan.stamp), []
    elif plan.stamp:
        in_seconds = ends_in_seconds(headings[plan.stamp[-1]].text, options.time_unit)
        plan.clock = Clock(str(text.path), options.date_order, in_seconds)
    counter = next(
        (c for c in plan.numbers[:1] if c not in times and _is_counter(headings[c], layout, c)), None
    )
    signals = [column for column in plan.numbers if column not in times and column != counter]
    if not signals:
        raise InputError(f"{text.path} has no column of signal values; check that it is the right file.")
    if counter is not None and (times or plan.clock):
        text.notes.append(f"Column {counter + 1} counts the rows and was left out.")
    if plan.ignored and not settings.beside:
        names = ", ".join(headings[column].text or f"column {column + 1}" for column in sorted(plan.ignored))
        text.notes.append(f"Left out as text: {names}.")
    # Side by side, one channel's rows may end before another's.
    own = [column for column in plan.numbers if len(times) < 2 or column < times[1]]
    plan.width = 1 + max([column for column in own if column in layout.columns] + plan.stamp, default=0)
    return Roles(layout, headings, plan, signals, times, counter)


def _headings(text: Text, layout: Layout, settings: Settings) -> tuple[Layout, list[Heading]]:
    listed = [name.strip() for name in re.split(r"[,;\t|]", settings.text("channels")) if name.strip()]
    # sigrok's names may be 0,1,2, which look like data.
    if not layout.preamble and layout.rows[0].cells == listed and len(layout.rows) > 1:
        if set(listed) <= {"0", "1"}:
            text.notes.append(
                f"Line {layout.rows[0].line} was taken as the channels' names, not as a sample."
            )
        layout = replace(layout, preamble=[*layout.preamble, layout.rows[0]], rows=layout.rows[1:])
    headings = find_headings(replace(layout, preamble=_named_rows(layout, settings)), text.notes)
    if settings.text("generator") and 0 <= (first := len(headings) - len(listed)) <= 1:
        for column, name in enumerate(listed, first):  # its headings are units, such as `logic` and `V DC`
            heading = headings[column]
            unit = None if heading.text == name else parse_unit(heading.text.partition(" ")[0])
            headings[column] = Heading(name, name, unit)
    named = [column for column, heading in enumerate(headings) if heading.text]
    last = max(layout.columns[-1], *(column for column, cell in enumerate(layout.rows[0].cells) if cell))
    if named and last > named[-1] and not settings.beside and not settings.text("interval"):
        raise InputError(
            f"{text.path} has {named[-1] + 1} headings over {last + 1} columns; name every column,"
            " and if commas mark both columns and decimals, export it with another separator."
        )
    return layout, headings


def _named_rows(layout: Layout, settings: Settings) -> list[Row]:
    """The rows in which to look for headings."""
    rows = layout.preamble[settings.names_first :]
    tagged = re.findall(r"(\w+):", " ".join(settings.each("y scale")))
    if tagged and rows and not settings.text("source") and all(map(parse_unit, filter(None, rows[-1].cells))):
        # Some Siglents name the channels only in `Vertical Scale,CH1:0.05`, and head the data with units.
        return [Row(rows[-1].line, ["Source", *tagged]), rows[-1]]
    return rows


def _time_columns(
    text: Text, layout: Layout, headings: list[Heading], plan: Plan, settings: Settings, options: ReadOptions
) -> list[int]:
    if (wanted := options.time_column) is not None:
        for column in [*plan.numbers, *plan.stamp]:
            if wanted.casefold() in (
                headings[column].text.casefold(),
                headings[column].name.casefold(),
                f"#{column + 1}",
            ):
                return [] if column in plan.stamp else [column]
        raise InputError(f"{text.path} has no column of times called {wanted}; give its heading, or '#N'.")
    if not plan.numbers or (settings.names_first and len(plan.numbers) == len(settings.each("source"))):
        return []
    if axis := settings.axis():
        text.notes.append(
            f"The horizontal axis is in {axis.symbol} and not in time; it is the first channel."
        )
        headings[plan.numbers[0]] = Heading("X", "X", axis)
        return []
    if settings.beside:  # each block of columns begins with its time
        return [column for column in plan.numbers if column - 1 not in plan.numbers]
    candidates = [column for column in plan.numbers if headings[column].unit_text.lower() != "sequence"]
    by_name = [
        c for c in candidates if _TIME.fullmatch(headings[c].name.lower()) and _may_be_seconds(headings[c])
    ]
    by_unit = [column for column in candidates[:2] if stated_seconds(headings[column])]
    if found := by_name or ([] if plan.stamp else by_unit):
        first = headings[found[0]].text.lower()
        repeats = [c for c in found[1:] if headings[c].text.lower() == first or first.startswith("time tags")]
        return [found[0], *repeats]
    first_column = plan.numbers[0]
    if headings[first_column].text or plan.stamp or len(plan.numbers) < 2 or first_column not in candidates:
        return []
    values = _first_values(layout, first_column)
    if len(values) < 2 or any(b <= a for a, b in pairwise(values)) or _counts(values):
        return []
    if not settings.text("x unit"):
        text.notes.append("The first column has no heading and keeps rising, so it was taken as time.")
    return [column for column in plan.numbers if _first_values(layout, column) == values]  # ngspice's wrdata


def stated_seconds(heading: Heading) -> float | None:
    """The seconds in one of the column's units, if it is in a unit of time."""
    unit = heading.unit or (parse_unit(heading.text) if len(heading.text) > 1 else None)
    return unit.factor if unit and unit.symbol == "s" else None


def _may_be_seconds(heading: Heading) -> bool:
    return heading.unit is None or heading.unit.symbol == "s"


def _is_counter(heading: Heading, layout: Layout, column: int) -> bool:
    if heading.unit_text.lower() == "sequence":
        return True
    if len(layout.columns) < 2:
        return False
    values = _first_values(layout, column)
    if _COUNTER.fullmatch(heading.name.lower()):
        return all(b > a for a, b in pairwise(values))
    return not heading.text and len(values) > 2 and _counts(values)


def _counts(values: list[float]) -> bool:
    return all(b - a == 1 for a, b in pairwise(values)) and values[0] in (0, 1)


def _first_values(layout: Layout, column: int) -> list[float]:
    cells = (row.cell(column) for row in layout.rows[:_LOOKED_AT_ROWS])
    return [parse_number(cell, layout.decimal) for cell in cells if is_number(cell, layout.decimal)]
