"""What instruments say about a table, above it or beside it."""

import re

from evencell.tables.layout import Layout
from evencell.tables.numbers import is_number, parse_number
from evencell.tables.units import Unit, parse_unit
from evencell.waveforms.formats.shared import parse_rate_hz

_KEYS = {
    "interval": "sampleinterval samplinginterval sampleperiod xinc xincrement tinc increment",
    "rate": "samplerate samplingrate sampleratehz samplingfrequencyhz metasamplerate",
    "start": "xorg xorigin t0",
    "length": "recordlength points numberofdatapoints",
    "x unit": "horizontalunits horizontalunit xunits",
    "y unit": "verticalunits verticalunit yunits",
    "y scale": "verticalscale",
    "source": "source channeldata",
    "model": "model modelnumber frame",
    "channels": "channels",
    "generator": "csvgeneratedbylibsigrok",
}
_MEANINGS = {key: meaning for meaning, keys in _KEYS.items() for key in keys.split()}
_ROWS_BESIDE = 30


class Settings:
    def __init__(self, layout: Layout) -> None:
        self._found: dict[str, list[tuple[int, str]]] = {}  # the column and text of each value
        self.columns: set[int] = set()  # those whose heading is a setting
        # Tektronix and Siglent put settings in the first columns of the first rows of data.
        among_data = any(_meaning(row.cells[0]) for row in layout.rows[:_ROWS_BESIDE])
        self.beside = among_data and layout.columns[0] >= 2
        self.are_all = among_data and not self.beside  # what looked like data is more of the header
        for row in layout.preamble + (layout.rows[:_ROWS_BESIDE] if self.beside else []):
            self._add_row(row.cells)
        for comment in layout.comments:
            key, _, value = comment.strip('"').rstrip(layout.separator).partition(":")
            if _meaning(key) != "source":  # of the file, and no channel's name
                self._add(re.sub(r"\(\d+/\d+\)|[\d.]+\S*$", "", key), 0, value.strip() or key)
        for names, below in zip(layout.preamble, layout.preamble[1:], strict=False):
            lowered = [cell.lower() for cell in names.cells]
            if "start" in lowered and "increment" in lowered:  # Rigol puts their values underneath
                columns = lowered.index("start"), lowered.index("increment")
                self.columns.update(columns)
                self._found |= {
                    "start": [(0, below.cell(columns[0]))],
                    "interval": [(0, below.cell(columns[1]))],
                }
        # Infiniium names its channels over their settings, whose columns are not those of the data.
        top = layout.preamble[0].cells if layout.preamble else []
        self.names_first = top[:1] == [""] and bool(self.text("x unit") and self.text("start"))
        if self.names_first:
            self._found["source"] = [(column, name) for column, name in enumerate(top) if name]

    def _add_row(self, cells: list[str]) -> None:
        key = ""
        for column, cell in enumerate(cells):
            name, *value = re.split("[:=]", cell, maxsplit=1)
            if _meaning(name) and value and value[0].strip():
                self._add(name, 0, value[0].strip())
                self.columns.add(column)
            elif _meaning(name) and not (key and name.lower() == "points"):
                key = name
            elif cell:
                self._add(key, column, cell)
            else:
                key = ""

    def _add(self, key: str, column: int, value: str) -> None:
        if meaning := _meaning(key):
            self._found.setdefault(meaning, []).append((column, value))

    def text(self, meaning: str, column: int = 0) -> str:
        """The value that stands over a column, or nearest to its left."""
        found = self._found.get(meaning, [(0, "")])
        to_its_left = (item for item in found if item[0] <= column)
        return max(to_its_left, key=lambda item: item[0], default=found[0])[1]

    def each(self, meaning: str) -> list[str]:
        return [text for _, text in self._found.get(meaning, [])]

    def of_signal(self, meaning: str, column: int, signals: list[int]) -> str:
        """Where there is one value for each signal they go in order, whatever times stand between."""
        values = self.each(meaning)
        return values[signals.index(column)] if len(values) == len(signals) else self.text(meaning, column)

    def axis(self) -> Unit | None:
        """The horizontal unit, if it is not one of time."""
        unit = parse_unit(self.text("x unit"))
        return unit if unit and unit.symbol != "s" else None

    def number(self, meaning: str) -> float | None:
        """Also from `CH1:0.002` and `-0.05s`."""
        words = self.text(meaning).rpartition(":")[2]
        number, suffix = words.rstrip("sSmunpµμ "), 1.0
        if unit := parse_unit(words[len(number) :]):
            suffix = unit.factor
        for decimal in ".,":
            if is_number(number, decimal) and abs(value := parse_number(number, decimal) * suffix) < 1e18:
                return value
        return None

    def interval_s(self) -> float | None:
        if self.axis():
            return None
        interval_s, rate_hz = self.number("interval"), parse_rate_hz(self.text("rate"))
        return interval_s if interval_s and interval_s > 1e-18 else 1 / rate_hz if rate_hz else None

    def unit_named(self, name: str) -> Unit | None:
        """From Siglent's `CH1:V CH2:A`."""
        named = re.search(rf"\b{re.escape(name)}: ?(\S+)", " ".join(self.each("y unit")), re.IGNORECASE)
        return parse_unit(named[1]) if named else None


def _meaning(key: str) -> str | None:
    return _MEANINGS.get(re.sub(r"[^a-z0-9]", "", key.lower()))
