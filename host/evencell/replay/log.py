"""A cell log from any logger, in SI units."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from evencell.tables.text import TextOptions

Floats = NDArray[np.float64]
NO_COLUMN = "none"


@dataclass(frozen=True)
class LogOptions(TextOptions):
    """Each field is the flag of the same name. A column is given by its heading, or as #N for the Nth."""

    cells: str | None = None  # columns, with commas between, from the pack's negative end
    cell_unit: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    interval: float | None = None  # seconds between rows, for a log with no time
    current: str | None = None
    current_unit: str | None = None
    positive: str | None = None  # "charge" or "discharge"
    temperature: str | None = None
    temperature_unit: str | None = None
    recorded_board: str | None = None  # in an evencell recording of several


@dataclass(frozen=True)
class Finding:
    """Something wrong with the log itself."""

    kind: str  # gap, backwards or impossible
    line: int
    time_s: float
    message: str


@dataclass(eq=False)
class CellLog:
    source: str
    lines: NDArray[np.int64]  # of each row in the file, or its number in a recording
    time_s: Floats
    cell_v: Floats  # rows by cells; NaN where there is no reading
    cell_names: list[str]
    current_a: Floats | None = None  # positive discharges
    temperature_c: Floats | None = None
    counter: Floats | None = None  # the logger's own row numbers
    extras: dict[str, Floats] = field(default_factory=dict)  # a converter's own readings, as sent
    profile: tuple[str, list[str]] | None = None  # the name and overrides of the board that recorded it
    columns: dict[str, str] = field(default_factory=dict)  # how each quantity was read
    notes: list[str] = field(default_factory=list)

    @property
    def typical_v(self) -> float:
        return typical(self.cell_v)


def typical(values: Floats) -> float:
    """The median of the readings above zero, or 0 if there is none."""
    positive = values[np.isfinite(values) & (values > 0)]
    return float(np.median(positive)) if positive.size else 0.0
