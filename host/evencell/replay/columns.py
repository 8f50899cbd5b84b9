"""Works out from a table's headings and values which column is what."""

import contextlib
import functools
import re
from collections import defaultdict

import numpy as np

from evencell.errors import InputError
from evencell.replay.log import Floats, typical
from evencell.tables.numbers import parse_number, split_quantity
from evencell.tables.table import Table
from evencell.tables.times import is_date, is_stamp
from evencell.tables.units import Unit

_VOLTAGE = re.compile(r"volt|spannung|tension|\b(m?v|u|[vu](c|cell|bat+|meas)|cv|ocv|vol)\b")
_CELL = re.compile(r"cell|zelle|celda|\b(c|cv|vc|b|bat+|battery|block|ch|channel)\b")
_NOT_A_CELL_VOLTAGE = re.compile(
    r"temp|resist|ohm|curr|balanc|bypass|power|capac|delta|diff|spread|limit|flow|mode|stat|count|therm|total|ener"
    r"|\b(t|i|r|ir|res|ntc|bal|soc|soh|m?a|m?ah|pwm|min|max|high(est)?|low(est)?|avg|mean|average|id|no|nr|num"
    r"|number|index|ref|aux|gpio|set|sum|v?tot|v?pack|bus|[vu](min|max))\b"
)
_TIME = re.compile(
    r"time|zeit|elapsed|date|epoch|millis|micros|\b(t|ts|temps|tiempo|tempo|utc|s|ms|secs?|seconds|minutes|hours)\b"
)
_NOT_TIME = re.compile(r"remain|empty|full|delta|step|interval|timeout|update")
_CURRENT = re.compile(r"curr|strom|courant|\b(m?a|amps?|i|i(inst|avg|bat+|pack|load|meas|cell|tot))\b")
_NOT_CURRENT = re.compile(r"limit|bal|bypass|\b(set|max|min|time|state|mode|step|cycle)\b")
_TEMPERATURE = re.compile(r"temp(?![so])|therm|\b(ntc|t(cell|bat+)|t(?= #))\b")
_NOT_THE_CELLS = re.compile(
    r"mos|fet|board|pcb|amb|env|chamber|room|sink|range|limit|\b(die|int\w*|mcu|ic|id)\b"
)
_CELL_NUMBER = re.compile(r"(cell|zelle|channel|ch)( (id|no|nr|num|number|index))?")


class Columns:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.words = [_words(heading.name) for heading in table.headings]
        self.values = functools.cache(self._values)

    def _values(self, column: int) -> Floats:
        table = self.table
        values = table.numbers(column, strict=False)
        if unit := self.unit(column):
            for index in np.flatnonzero(np.isnan(values)):
                number, own = split_quantity(table.rows[index].cell(column))
                if own and own.symbol == unit.symbol:
                    with contextlib.suppress(ValueError):
                        scale = own.factor / unit.factor
                        values[index] = parse_number(number, table.decimal, table.grouped) * scale
        return np.where(np.isfinite(values), values, np.nan)

    def unit(self, column: int) -> Unit | None:
        """From the heading, or else from the first readings, as in `3.301 V`."""
        written = (split_quantity(row.cell(column))[1] for row in self.table.rows[:10])
        return self.table.headings[column].unit or next(filter(None, written), None)

    def label(self, column: int) -> str:
        return self.table.headings[column].text or f"#{column + 1}"

    def listed(self, columns: list[int]) -> str:
        labels = [self.label(column) for column in columns]
        return ", ".join(labels if len(labels) <= 8 else [*labels[:3], "...", labels[-1]])

    def symbol(self, column: int) -> str | None:
        unit = self.table.headings[column].unit
        return unit.symbol if unit else None

    def named(self, name: str, flag: str) -> int:
        wanted, headings = name.strip().casefold(), self.table.headings
        found = [
            column
            for column, heading in enumerate(headings)
            if wanted in (heading.text.casefold(), heading.name.casefold(), f"#{column + 1}")
        ]
        if len(found) != 1:
            names = ", ".join(self.label(column) for column in range(min(len(headings), 40)))
            raise InputError(
                f"{flag}: {self.table.path} has {len(found) or 'no'} columns called {name.strip()!r};"
                f" choose from {names}, or by place, as '#2'."
            )
        return found[0]

    def times(self) -> list[int]:
        first = self.table.rows[0]
        return [
            column
            for column, words in enumerate(self.words)
            if is_stamp(first.cell(column))
            or (
                (self.symbol(column) == "s" or (_TIME.search(words) and not self.symbol(column)))
                and not (_NOT_TIME.search(words) or "#" in words or is_date(first.cell(column)))
            )
            or (column == 0 and not any(self.words) and bool((np.diff(self.values(0)) > 0).all()))
        ]

    def cells(self, taken: list[int]) -> list[int]:
        """The columns whose headings differ only in their numbers, or else the one voltage that there is."""
        families: dict[str, list[int]] = defaultdict(list)
        for column, words in enumerate(self.words):
            if column not in taken and self.symbol(column) in (None, "V"):
                stem = re.sub(r"\bcell [a-z]\b(?<! [vut])", "cell #", words)  # Cell A, Cell B
                if not _NOT_A_CELL_VOLTAGE.search(stem):
                    families[re.sub(r" m?v$", " v", stem)].append(column)
        ranked: dict[tuple[bool, int], list[list[int]]] = defaultdict(list)
        for stem, family in families.items():
            voltage = bool(_VOLTAGE.search(stem)) or self.symbol(family[0]) == "V"
            evidence = 2 * voltage + bool(_CELL.search(stem))
            several = len(family) > 1 and ("#" in stem or not stem)
            if (several or ((voltage or stem == "cell #") and len(family) == 1)) and any(
                typical(self.values(c)) for c in family
            ):
                ranked[several, evidence].append(family)
        if not ranked or len(best := ranked[max(ranked)]) > 1:
            choices = " or ".join(self.listed(family) for family in best[:3]) if ranked else ""
            problem = f"its cells may be {choices}" if choices else "no heading looks like a cell voltage"
            raise InputError(f"In {self.table.path}, {problem}; name the columns with --cells A,B,...")
        return sorted(
            best[0], key=lambda column: [int(n[:9]) for n in re.findall(r"\d+", self.label(column))]
        )

    def cell_number(self) -> int | None:
        """Of a log that has a row for each cell."""
        return next((n for n, words in enumerate(self.words) if _CELL_NUMBER.fullmatch(words)), None)

    def current(self, taken: list[int]) -> list[int]:
        """Best first."""
        found = [c for c in self._like(_CURRENT, "A", taken) if not _NOT_CURRENT.search(self.words[c])]
        found = [column for column in found if "#" not in self.words[column]]
        return sorted(found, key=lambda column: bool(re.search("avg|average|mean|filt", self.words[column])))

    def temperatures(self, taken: list[int]) -> list[int]:
        return [c for c in self._like(_TEMPERATURE, "°C", taken) if not _NOT_THE_CELLS.search(self.words[c])]

    def counter(self, taken: list[int]) -> Floats | None:
        """A first column that nearly always counts up by one."""
        steps = np.diff(self.values(0))
        return self.values(0) if 0 not in taken and steps.size and np.mean(steps == 1) > 0.7 else None

    def _like(self, pattern: re.Pattern[str], symbol: str, taken: list[int]) -> list[int]:
        return [
            column
            for column, words in enumerate(self.words)
            if column not in taken
            and (self.symbol(column) == symbol or (pattern.search(words) and not self.symbol(column)))
            and np.isfinite(self.values(column)).any()
        ]


def _words(name: str) -> str:
    """`CellVolt12_mV` gives `cell volt # mv`."""
    name = re.sub(r"m(V|Ah?)(?![a-z])", lambda unit: f" {unit[0].lower()} ", name[:200])
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join("#" if word[0].isdigit() else word for word in re.findall(r"\d+|[^\W\d_]+", name.lower()))
