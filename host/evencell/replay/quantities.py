"""Turns a log's columns into SI units, and says how. A unit that cannot be told is asked for."""

import re

import numpy as np

from evencell.errors import InputError
from evencell.replay.columns import Columns
from evencell.replay.log import Floats, LogOptions, typical
from evencell.tables.numbers import split_quantity
from evencell.tables.times import Times
from evencell.tables.units import parse_unit

_CELL_RANGE_V = (0.2, 20)  # from a supercapacitor to a 12 V block
_LEAST_EVIDENCE_V = 0.005
_UNIT_AS_HEADING = {
    "millis": "ms",
    "time millis": "ms",
    "ms": "ms",
    "micros": "us",
    "minutes": "min",
    "hours": "h",
}
_STATED_TEMPERATURE = re.compile(r"(?:[(\[_ /°]|deg)(\d\.\d+)? ?(?:°|deg)? ?([ckf])[)\]]?$", re.IGNORECASE)
_TEMPERATURE_UNITS = {"c": (1, 0), "k": (1, -273.15), "f": (5 / 9, -160 / 9)}


def _multiple(text: str) -> tuple[float, str]:
    """`0.1mV` gives 0.1 and mV."""
    match = re.fullmatch(r"\s*(\d{1,9}(?:\.\d{1,9})?)?\s*(.*)", text, re.DOTALL)
    assert match
    return float(match[1] or 1), match[2]


def _factor(text: str, symbol: str, flag: str) -> float:
    multiple, name = _multiple(text)
    unit = parse_unit(name)
    if not unit or unit.symbol != symbol or not multiple:
        raise InputError(f"{flag} must be a unit such as {symbol}, m{symbol} or 10m{symbol}.")
    return multiple * unit.factor


def read_time(columns: Columns, candidates: list[int], options: LogOptions) -> tuple[Floats, str]:
    """Of several clocks, the one that most often moves on from one row to the next."""
    table = columns.table
    if options.interval:
        rows = np.arange(len(table.rows), dtype=np.float64)
        return rows * options.interval, f"a row every {options.interval:g} s (--interval)"
    clocks: dict[int, Times] = {}
    refusal = InputError(
        f"{table.path} has no time that can be read; give --time-column NAME or --interval SECONDS."
    )
    for column in candidates:
        try:
            if np.isfinite((times := _times(columns, column, options)).seconds).any():
                clocks[column] = times
        except InputError as error:
            refusal = error
    if not clocks:
        raise refusal
    column = max(
        clocks, key=lambda each: round(np.mean(np.diff(clocks[each].seconds, prepend=-1e300) > 0), 1)
    )
    times = clocks[column]
    if not (options.time_unit or columns.symbol(column) or times.origin) and _are_serial_days(times.seconds):
        times = Times(np.round((times.seconds - np.nanmin(times.seconds)) * 86400, 3), "a spreadsheet's days")
    seconds = np.where(np.abs(times.seconds) < 1e15, times.seconds, np.nan)
    origin = f", from {times.origin}" if times.origin else ""
    return seconds, f"{columns.label(column)}: {times.how}{origin}"


def _times(columns: Columns, column: int, options: LogOptions) -> Times:
    _, written = split_quantity(columns.table.rows[0].cell(column))
    if written and written.symbol == "s" and (unit := columns.unit(column)):
        return Times(columns.values(column) * unit.factor, "in the units that the readings state")
    stated = options.time_unit or _UNIT_AS_HEADING.get(columns.words[column])
    return columns.table.times(column, stated, strict=False)


def _are_serial_days(values: Floats) -> bool:
    """From 1990 to 2060, and closer together than a cell logger's seconds would be."""
    return 32874 < typical(values) < 58440 and 0 < typical(np.diff(values)) < 0.004


def read_volts(columns: Columns, chosen: list[int], options: LogOptions) -> tuple[Floats, str]:
    """One column for each of the chosen."""
    low_v, high_v = _CELL_RANGE_V
    scaled, ways = [], []
    for column in chosen:
        unit, size = columns.unit(column), typical(columns.values(column))
        if options.cell_unit:
            factor, way = _factor(options.cell_unit, "V", "--cell-unit"), f"{options.cell_unit} (--cell-unit)"
        elif unit and unit.symbol == "V":
            factor, way = unit.factor, f"{_spell(unit.factor, 'V')}, {_source(columns, column)}"
        else:
            factor = 1e-3 if size >= 1000 else 1
            way = f"{_spell(factor, 'V')}, by their size"
        scaled.append(columns.values(column) * factor)
        ways += [way] * bool(size)
    volts = np.column_stack(scaled)
    sizes = np.array([typical(each) for each in scaled])
    steps = np.diff(sizes, prepend=0)
    if len(chosen) > 1 and steps.min() > 0.6 * steps.max() > 0:
        volts = np.diff(volts, axis=1, prepend=0)
        ways.append("as taps from the negative end, and subtracted")
    if not typical(volts):
        raise InputError(f"{columns.table.path} has no voltage in {columns.listed(chosen)}; check --cells.")
    if not low_v <= typical(volts) <= high_v:
        raise InputError(
            f"In {columns.table.path}, {columns.listed(chosen)} would be about {typical(volts):.4g} V, which no cell"
            " is; give --cell-unit (V, mV, 10mV, 100uV), or other columns with --cells."
        )
    return volts, "; ".join(dict.fromkeys(ways))


def _source(columns: Columns, column: int) -> str:
    return "as the heading says" if columns.symbol(column) else "as the readings say"


def _spell(factor: float, symbol: str) -> str:
    name = {"V": "volts", "A": "amperes"}[symbol]
    return {1: name, 1e-3: f"milli{name}"}.get(factor, f"units of {factor:g} {symbol}")


def read_amperes(columns: Columns, column: int, options: LogOptions) -> tuple[Floats, str]:
    values, unit = columns.values(column), columns.unit(column)
    if options.current_unit:
        factor, why = _factor(options.current_unit, "A", "--current-unit"), " (--current-unit)"
    elif unit and unit.symbol == "A":
        factor, why = unit.factor, f", {_source(columns, column)}"
    else:
        factor = 1e-3 if typical(np.abs(values)) >= 400 else 1
        why = ", by their size (--current-unit names another)"
    return values * factor, _spell(factor, "A") + why


def discharge_positive(current_a: Floats, cell_v: Floats, positive: str | None) -> tuple[Floats, str]:
    if positive not in (None, "charge", "discharge"):
        raise InputError("--positive must be charge or discharge.")
    why = "--positive"
    if positive is None:
        rise_v = _rise_with_current_v(current_a, cell_v)
        if abs(rise_v) < _LEAST_EVIDENCE_V:
            return current_a, "the cells do not show its sign; taken as positive discharges (see --positive)"
        positive, why = (
            ("charge", "the cells rise with it") if rise_v > 0 else ("discharge", "the cells fall with it")
        )
    return (-current_a if positive == "charge" else current_a) + 0.0, f"positive {positive}s ({why})"


def _rise_with_current_v(current_a: Floats, cell_v: Floats) -> float:
    """A cell steps up with its charging current, and climbs while that flows. Both count, by their volts,
    as a logger that reads the cells and the current at different moments can get one step wrong."""
    middle_v = np.median(cell_v, axis=1)
    good = np.isfinite(current_a) & (np.abs(middle_v / typical(cell_v) - 1) < 0.5)
    if not current_a[good].any():
        return 0
    shares = np.clip(
        current_a[good] / np.quantile(np.abs(current_a[good][current_a[good] != 0]), 0.95), -1, 1
    )
    steps = np.diff(shares)
    return float(np.where(np.abs(steps) > 0.1, steps, shares[1:]) @ np.diff(middle_v[good]))


def read_celsius(columns: Columns, column: int, options: LogOptions) -> tuple[Floats, str] | None:
    """None if the unit is neither stated nor plain: 250 may be kelvins, or tenths of a degree."""
    values, heading = columns.values(column), columns.table.headings[column]
    stated = _STATED_TEMPERATURE.search(" " + (heading.unit_text or heading.text)[-40:])
    text = options.temperature_unit or (f"{stated[1] or ''}{stated[2]}" if stated else None)
    if text is None:
        return (values, "°C, by its size") if -60 <= np.nanmedian(values) <= 100 else None
    multiple, name = _multiple(text)
    name = name.lower().removeprefix("°")
    if name not in _TEMPERATURE_UNITS or not multiple:
        raise InputError("--temperature-unit must be C, K or F, or a multiple such as 0.1C.")
    gain, offset = _TEMPERATURE_UNITS[name]
    spelt = f"{multiple:g} " * (multiple != 1) + "°" * (name != "k") + name.upper()
    return values * multiple * gain + offset, spelt
