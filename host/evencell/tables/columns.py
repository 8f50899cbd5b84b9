"""Stream a table's columns into arrays.

A large block goes to the compiled parser, then to Arrow, then to the row-by-row reader, until one accepts it. Each
is slower and knows more spellings than the one before, and the last can name a bad line. They must agree on
whatever they accept.
"""

import os
import re
from array import array
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from evencell.errors import InputError
from evencell.tables import plain_rows
from evencell.tables.growing import GrowingColumns, Parsed
from evencell.tables.layout import Layout, is_comment, split_cells
from evencell.tables.numbers import MISSING, parse_number, split_quantity
from evencell.tables.plan import Plan
from evencell.tables.text import Text, numbered_lines, quoted

MOST_VALUES = 200_000_000
_THREADS = min(os.cpu_count() or 1, 4)  # both quick parsers let go of the interpreter
_QUICK_FROM_BYTES = 1 << 18  # below this, importing Arrow takes longer than parsing row by row


def check_value_count(count: int, source: object) -> None:
    if count > MOST_VALUES:
        raise InputError(f"{source} holds more than {MOST_VALUES:,} values; export a shorter stretch.")


class ColumnReader:
    def __init__(self, text: Text, layout: Layout, plan: Plan, skip_bad_rows: bool) -> None:
        self._text, self._layout, self._plan, self._skip_bad_rows = text, layout, plan, skip_bad_rows
        self._pool = ThreadPoolExecutor(_THREADS)
        self._columns = GrowingColumns(len(plan.numbers), self._pool)
        self._known = {*plan.numbers, *plan.ignored, *plan.stamp}
        self._header = layout.header_rows()
        self._bad_lines = array("q")
        self._last_block = b""
        self.comments: dict[int, str] = {}  # by the number of rows before each

    @property
    def rows(self) -> int:
        return self._columns.rows

    def read(self) -> dict[int, NDArray[np.float64]]:
        with self._pool as pool:
            queue: deque[tuple[range, bytes, Future[Parsed | None] | None]] = deque()
            for lines, block in self._text.blocks(self._layout.rows[0].line):
                quick = len(block) >= _QUICK_FROM_BYTES and self._text.ends_in_newline
                queue.append((lines, block, pool.submit(self._quickly, lines, block) if quick else None))
                if len(queue) > _THREADS + 1:
                    self._take(*queue.popleft(), unfinished=False)
            while queue:
                self._take(*queue.popleft(), unfinished=not queue and not self._text.ends_in_newline)
        if remarks := [line for line in self.comments.values() if "step information" not in line.lower()]:
            self._text.notes.append(f"Left out comments among the data, such as {quoted(remarks[0])}.")
        if self._bad_lines:
            count, first = len(self._bad_lines), self._bad_lines[0]
            self._text.notes.append(f"Left out {count} bad row(s), the first on line {first}.")
        return dict(zip(self._plan.numbers, self._columns.finish(), strict=True))

    def _take(
        self, lines: range, block: bytes, quick: Future[Parsed | None] | None, unfinished: bool
    ) -> None:
        parsed = (quick and quick.result()) or self._by_rows(lines, block, unfinished)
        end = self.rows + len(parsed[0])
        check_value_count(end * len(parsed), self._text.path)
        # Room that is never written costs no memory, so a generous guess spares copies.
        room = min(
            2 * end + 2 * len(parsed[0]) * self._text.size_bytes // max(len(block), 1 << 16),
            MOST_VALUES // len(parsed),
        )
        self._columns.add(parsed, room)
        self._last_block = block

    def _by_rows(self, lines: range, block: bytes, unfinished: bool) -> Parsed:
        rows: list[list[float]] = []
        for number, line in numbered_lines(lines, block):
            cells = split_cells(line, self._layout.separator)
            if not any(cells) or tuple(cells) in self._header:
                continue
            if is_comment(line, self._layout.separator):
                self.comments[self.rows + len(rows)] = line
                continue
            try:
                if unfinished:
                    self._check_whole(cells)
                rows.append(self._parse(cells))
            except ValueError as error:
                if not self._skip_bad_rows:
                    raise InputError(
                        f"{self._text.path}, line {number}: {error}; correct the file, or give --skip-bad-rows."
                    ) from None
                self._bad_lines.append(number)
        return list(np.array(rows, dtype=float).reshape(-1, len(self._plan.numbers)).T)

    def _parse(self, cells: list[str]) -> list[float]:
        plan, decimal, grouped = self._plan, self._layout.decimal, self._layout.grouped
        if len(cells) < plan.width:
            raise ValueError(f"the row is cut short, with {len(cells)} of {plan.width} cells")
        for column, cell in enumerate(cells):
            if cell and column not in self._known:
                raise ValueError(f"{quoted(cell)} stands in column {column + 1}, past the table's columns")
        values = []
        for column in plan.numbers:
            cell = cells[column] if column < len(cells) else ""
            try:
                if column in plan.radixes and cell.lower() not in MISSING:
                    values.append(float(int(cell.replace(" ", ""), plan.radixes[column])))
                elif column in plan.units:
                    number, unit = split_quantity(cell)
                    if cell.lower() not in MISSING and (unit is None or unit.symbol != plan.units[column]):
                        raise ValueError(cell)
                    values.append(parse_number(number, decimal, grouped) * (unit.factor if unit else 1))
                else:
                    values.append(parse_number(cell, decimal, grouped))
            except (ValueError, OverflowError):
                raise ValueError(
                    f"{quoted(cell)} in column {column + 1} is not a number like those above"
                ) from None
        if plan.clock:
            stamp = " ".join(cells[column] for column in plan.stamp)
            try:
                plan.clock.add(stamp)
            except ValueError:
                raise ValueError(f"{quoted(stamp)} is not a time like those above") from None
        return values

    def _check_whole(self, cells: list[str]) -> None:
        """A last line with no line end is cut short if it ends otherwise than every row before it."""
        lines = self._last_block[-1 << 14 :].decode(errors="replace").split("\n")[1:-1]
        rows = [split_cells(line, self._layout.separator) for line in lines if line.strip()]
        endings = {_ending(row) for row in rows if any(row)}
        if len(endings) == 1 and len(rows) >= 8:
            if _ending(cells) < endings.pop():
                raise ValueError(f"the file is cut short, after {quoted(cells[-1])}")
        else:
            self._text.notes.append("The last line has no line end, so its last value may be cut short.")

    def _quickly(self, lines: range, block: bytes) -> Parsed | None:
        layout, plan = self._layout, self._plan
        if plan.clock or plan.radixes or plan.units or not layout.separator.isascii():
            return None
        if parsed := plain_rows.parse_block(block, len(lines), layout, plan):
            return parsed
        from evencell.tables import arrow

        return arrow.parse_block(block, layout, plan)


def _ending(cells: list[str]) -> tuple[int, int, int]:
    """The number of cells, and the lengths of the last one's decimals and exponent."""
    mantissa, mark, exponent = cells[-1].lower().partition("e")
    decimals = re.search(r"[.,]\d*", mantissa)
    return len(cells), len(decimals[0]) if decimals else min(len(mantissa) - 1, 0), len(mark + exponent)
