"""Reads a logger's table, or one of evencell's own recordings, as a cell log."""

from pathlib import Path

import numpy as np

from evencell.errors import InputError
from evencell.recording.database import is_recording
from evencell.recording.reader import Reader
from evencell.replay import quantities
from evencell.replay.checks import TEMPERATURE_RANGE_C
from evencell.replay.columns import Columns
from evencell.replay.log import NO_COLUMN, CellLog, Floats, LogOptions
from evencell.tables.table import MOST_CELLS, Table, read_table

_MOST_SERIES_CELLS = 256
_UNUSED_INPUT = (0, 0xFFFF)


def read_log(path: Path, options: LogOptions | None = None) -> CellLog:
    options = options or LogOptions()
    with np.errstate(all="ignore"):  # a log may hold any number; the checks report what comes of it
        return _read_recording(path, options) if is_recording(path) else _read_table(path, options)


def _read_recording(path: Path, options: LogOptions) -> CellLog:
    with Reader(path) as recording:
        board = recording.board(options.recorded_board)
        if board.frames * board.description.cell_count > MOST_CELLS:
            raise InputError(
                f"{path} has more than {MOST_CELLS:,} readings; `evencell export` a stretch of it."
            )
        series = recording.series(board.serial)
    about = series.description
    overrides = [
        f"cells.chemistry={about.chemistry}",
        *(f"settings.{k}={v}" for k, v in about.settings.items()),
    ]
    return CellLog(
        str(path),
        np.arange(1, len(series.utc_s) + 1),
        series.utc_s - series.utc_s[0],
        np.array(series.cell_v, dtype=float),
        [f"cell {number}" for number in range(1, series.cell_v.shape[1] + 1)],
        temperature_c=np.array(series.temperature_c, dtype=float),
        extras={name: np.array(values, dtype=float) for name, values in series.extras.items()},
        profile=(about.board, overrides),
        columns={"recording": f"{about.board} ({board.serial}); lines are its frames"},
    )


def _read_table(path: Path, options: LogOptions) -> CellLog:
    table = read_table(path, options)
    columns, notes = Columns(table), list(table.notes)
    _refuse_several_boards(table)
    clocks = [columns.named(options.time_column, "--time-column")] if options.time_column else columns.times()
    if options.cells:
        cells = [columns.named(name, "--cells") for name in options.cells.split(",")]
    else:
        cells = columns.cells(clocks)
        unused: list[int] = []
        while len(cells) > 1 and np.isin(np.nan_to_num(columns.values(cells[-1])), _UNUSED_INPUT).all():
            unused.insert(0, cells.pop())
        if unused:
            notes.append(f"{columns.listed(unused)} never hold a reading, and were taken for unused inputs.")
    time_s, time_way = quantities.read_time(columns, clocks, options)
    cell_v, cell_way = quantities.read_volts(columns, cells, options)
    _blank_broken_rows(columns, cells, cell_v)
    log = CellLog(str(path), np.array([row.line for row in table.rows]), time_s, cell_v, [], notes=notes)
    log.cell_names = [columns.label(column) for column in cells]
    log.columns = {"time": time_way, "cells": f"{columns.listed(cells)}: {cell_way}"}
    log.counter = columns.counter(clocks + cells)
    needs_sign = _add_current(log, columns, clocks + cells, options)
    _add_temperature(log, columns, clocks + cells, options)
    if len(cells) == 1 and (numbering := columns.cell_number()) is not None:
        _gather_scans(log, columns, numbering)
    if needs_sign and log.current_a is not None:
        log.current_a, sign = quantities.discharge_positive(log.current_a, log.cell_v, options.positive)
        log.columns["current"] += f"; {sign}"
    return log


def _refuse_several_boards(table: Table) -> None:
    """`export` writes one board after another, which would pass for one pack."""
    names = [heading.text for heading in table.headings]
    if {"board", "serial"} <= set(names):
        column = names.index("serial")
        serials = {row.cell(column) for row in table.rows if len(row.cells) > column + 1}
        if len(serials) > 1:
            raise InputError(f"{table.path} holds {len(serials)} boards; export one, with --recorded-board.")


def _blank_broken_rows(columns: Columns, cells: list[int], cell_v: Floats) -> None:
    """Where two lines ran together the columns have shifted, and a file may end in the middle of a number."""
    table = columns.table
    width = int(np.median([len(row.cells) for row in table.rows]))
    cell_v[[any(row.cells[width:]) and any(row.cells[len(table.headings) :]) for row in table.rows]] = np.nan
    last = len(table.rows[-1].cells) - 1
    if not table.ends_in_newline and last in cells and len(table.rows) > 1:
        before, final = cell_v[-2:, cells.index(last)]
        if len(table.rows[-1].cell(last)) < len(table.rows[-2].cell(last)) and abs(final - before) > 0.02:
            cell_v[-1, cells.index(last)] = np.nan


def _add_current(log: CellLog, columns: Columns, taken: list[int], options: LogOptions) -> bool:
    """Returns whether its sign is still open."""
    if options.current == NO_COLUMN:
        return False
    found = [columns.named(options.current, "--current")] if options.current else columns.current(taken)
    if not found:
        log.columns["current"] = "none found"
        return False
    log.current_a, way = quantities.read_amperes(columns, found[0], options)
    log.columns["current"] = f"{columns.label(found[0])}: {way}"
    outward = [column for column in found if "disch" in columns.words[column]]
    inward = [column for column in found if "charg" in columns.words[column] and column not in outward]
    if outward and inward:
        out_a, in_a = (quantities.read_amperes(columns, each[0], options)[0] for each in (outward, inward))
        log.current_a = np.abs(out_a) - np.abs(in_a)
        log.columns["current"] = f"{columns.label(outward[0])} less {columns.label(inward[0])}: {way}"
    return not (outward and inward)


def _add_temperature(log: CellLog, columns: Columns, taken: list[int], options: LogOptions) -> None:
    """The firmware has one thermistor, which gets the reading that is furthest from room temperature."""
    if options.temperature == NO_COLUMN:
        found = []
    elif options.temperature:
        found = [columns.named(name, "--temperature") for name in options.temperature.split(",")]
    else:
        found = columns.temperatures(taken)
    read = {column: each for column in found if (each := quantities.read_celsius(columns, column, options))}
    if unread := [column for column in found if column not in read]:
        log.notes.append(
            f"{columns.listed(unread)} was left out, as its unit is unclear; give --temperature-unit."
        )
    if not read:
        log.columns["temperature"] = "none; the firmware is told 25 °C"
        return
    celsius = np.column_stack([values for values, _ in read.values()])
    possible = (celsius >= TEMPERATURE_RANGE_C[0]) & (celsius <= TEMPERATURE_RANGE_C[1])
    furthest = np.where(possible, np.abs(celsius - 25), -1).argmax(axis=1)
    blank = np.isnan(log.cell_v).all(axis=1)  # such a row is reported once, as a whole
    log.temperature_c = np.where(blank, np.nan, celsius[np.arange(len(celsius)), furthest])
    ways = "; ".join(dict.fromkeys(way for _, way in read.values()))
    choice = "; the furthest from 25 °C" * (len(read) > 1)
    log.columns["temperature"] = f"{columns.listed(list(read))}: {ways}{choice}"


def _gather_scans(log: CellLog, columns: Columns, numbering: int) -> None:
    """From a row for each cell to a row for each scan. A scan ends where a cell comes round again."""
    labels = [row.cell(numbering) for row in columns.table.rows]
    names = sorted(set(labels), key=lambda label: (len(label), label))
    if len(names) > _MOST_SERIES_CELLS:
        raise InputError(
            f"{log.source} names {len(names)} cells in {columns.label(numbering)}; check that column."
        )
    places = {name: place for place, name in enumerate(names)}
    firsts: list[int] = []
    scans: list[dict[int, float]] = []
    for row, label in enumerate(labels):
        if not scans or places[label] in scans[-1]:
            firsts.append(row)
            scans.append({})
        scans[-1][places[label]] = log.cell_v[row, 0]
    if len(scans) * len(names) > 2 * len(labels):
        raise InputError(f"{log.source} does not go through its cells in turn; sort it by time.")
    log.cell_v = np.array([[scan.get(place, np.nan) for place in places.values()] for scan in scans])
    log.lines, log.time_s, log.counter = log.lines[firsts], log.time_s[firsts], None
    log.current_a = None if log.current_a is None else log.current_a[firsts]
    log.temperature_c = None if log.temperature_c is None else log.temperature_c[firsts]
    log.cell_names = [f"cell {name}" for name in names]
    log.columns["cells"] += f"; a row for each {columns.label(numbering)}"
