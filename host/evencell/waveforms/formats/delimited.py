"""Tables from oscilloscopes, logic analysers and simulators. One reader serves all: it reads what the header says."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from evencell.errors import InputError
from evencell.quantities import BUS, LOGIC, LOGIC_BYTE, UNSTATED
from evencell.tables.columns import ColumnReader
from evencell.tables.layout import find_layout
from evencell.tables.text import Text
from evencell.tables.units import Unit, parse_unit
from evencell.waveforms.capture import Capture, Channel, Floats
from evencell.waveforms.formats.roles import Roles, find_roles
from evencell.waveforms.formats.settings import Settings
from evencell.waveforms.formats.shared import even_step_s, split_runs, without_gaps
from evencell.waveforms.formats.timebase import TimeBase
from evencell.waveforms.options import ReadOptions

_PLAIN = "CSV"
# Matched against the lower-case rows above the data, with commas between cells.
_MAKERS = {
    "Rigol CSV": r"^x,ch|^,ch\d.*\nsecond|tinc ?=|start,increment|^time ?\(s\),ch\d\(?v"
    r"|^time,x\(ch\d|^channel data,ch \d",
    "Siglent CSV": r"\bsds\d|^record length,analog:|source,ch\d.*\n.*second,",
    "Keysight CSV": r"^x-axis,|^xorg",
    "Tektronix CSV": r"^record length,|^model,[a-z]{3}\d",
    "PicoScope CSV": r"^\(.?s\),\(",
    "Saleae CSV": r"^(trigger \[s\],)?time ?\[s\],.*(channel \d|-analog|-digital|data\[|\n.{10}t\d\d:)"
    # With channels that the user has named, it shows by its fixed decimals.
    r"|^time ?\[s\],.*\n-?\d+\.(\d{15}|\d{9})(,(-?\d+\.(\d{15}|\d{3})|[01x]))+$",
    "sigrok CSV": r"libsigrok|^([a-z]*,)?logic(,|$)",
    "LTspice text": r"^time,-?(v|i[a-z]?)\(",
}
_STEP = re.compile(r"Step Information: *([^(]{1,200})", re.IGNORECASE)
# What LTspice's expressions of voltages and currents measure, with the nodes and parts struck out.
_EXPRESSIONS = {r"-?v([-+]v)*": "V", r"-?i([-+]i)*": "A", r"-?(v\*i|i\*v)([-+](v\*i|i\*v))*": "W"}


def read_delimited(text: Text, options: ReadOptions) -> Capture:
    layout = find_layout(text, options)
    settings = Settings(layout)
    if settings.are_all:
        raise InputError(
            f"{text.path} has settings but no table after them; if it is cut short, copy it again."
        )
    roles = find_roles(text, layout, settings, options)
    maker = _maker(roles, text)
    reader = ColumnReader(text, roles.layout, roles.plan, options.skip_bad_rows)
    columns = reader.read()
    if (stated := settings.number("length")) and stated != reader.rows:
        text.notes.append(f"The header speaks of {stated:.0f} samples, but the file holds {reader.rows}.")
    empty = np.ones(reader.rows, dtype=bool)
    for column in roles.signals:
        empty &= np.isnan(columns[column])
        if not empty.any():
            break
    empty_rows = int(np.count_nonzero(empty))
    if reader.rows - empty_rows < 2:
        raise InputError(f"{text.path} has fewer than two rows of data; check that it is whole.")
    if empty_rows:
        text.notes.append(f"Left out {empty_rows} row(s) with a time but no values.")

    base = TimeBase(text, settings, options, maker != _PLAIN)
    comments = {0: "".join(layout.comments[-1:])} | reader.comments
    steps = {row: step[1].strip() for row, comment in comments.items() if (step := _STEP.search(comment))}
    channels: list[Channel] = []
    samples = 0
    for time_s, signals in _groups(roles, columns, base, reader.rows):
        time_s, starts = base.checked(time_s, [row for row in steps if row < len(time_s)])
        group = [_channel(c, time_s, columns[c][: len(time_s)], roles, settings, maker) for c in signals]
        names = [steps.get(start) or f"run {number}" for number, start in enumerate(starts, 1)]
        group = split_runs(group, starts, names, options.run, text.notes)
        samples = max([samples, *(len(c.time_s) if options.run else len(time_s) for c in group)])
        channels += filter(None, (without_gaps(channel, text.notes, empty_rows) for channel in group))
    if not channels:
        raise InputError(f"{text.path} has no signal values; check that a channel was on when it was saved.")
    channels = [_settled(channel, maker) for channel in channels]
    return Capture(
        str(text.path),
        maker,
        tuple(channels),
        samples - empty_rows,
        (base.interval_s or _interval_s(channels)) if base.timed else None,
        base.timed,
        tuple(dict.fromkeys(text.notes)),
        base.origin,
    )


def _groups(
    roles: Roles, columns: Mapping[int, Floats], base: TimeBase, rows: int
) -> list[tuple[Floats, list[int]]]:
    """Each time base, and the signals that it serves."""
    if roles.plan.clock:
        return [(base.from_clock(roles.plan.clock.finish()), roles.signals)]
    if not roles.times:
        numbers = np.arange(rows, dtype=float) if roles.counter is None else columns[roles.counter]
        return [(base.counted(numbers), roles.signals)]
    groups = []
    ends = [*roles.times[1:], len(roles.headings)]
    for column, first, end in zip(roles.times, [0, *roles.times[1:]], ends, strict=True):
        values, signals = columns[column], [signal for signal in roles.signals if first <= signal < end]
        if len(roles.times) > 1:  # side by side, one channel may end before another
            filled = np.any([~np.isnan(columns[c]) for c in (column, *signals)], axis=0)
            values = values[: rows - int(np.argmax(filled[::-1]))] if filled.any() else values[:0]
        if len(values):
            groups.append((base.from_column(values, roles.headings[column]), signals))
    return groups


def _maker(roles: Roles, text: Text) -> str:
    layout = roles.layout
    lines = [",".join(row.cells) for row in layout.preamble + layout.rows[:20]]
    header = "\n".join(line[:400] for line in layout.comments[:20] + lines[-100:]).lower()
    if text.path.name.lower().startswith(("analog.csv", "digital.csv")) and "time [s]," in header:
        return "Saleae CSV"
    return next((name for name, marks in _MAKERS.items() if re.search(marks, header, re.MULTILINE)), _PLAIN)


def _channel(
    column: int, time_s: Floats, values: Floats, roles: Roles, settings: Settings, maker: str
) -> Channel:
    heading = roles.headings[column]
    name, sources = heading.name, settings.each("source")
    shared = len(sources) == len(roles.signals) and [h.name for h in roles.headings].count(name) > 1
    if not name or shared:
        name = settings.of_signal("source", column, roles.signals) or f"column {column + 1}"
    # A Siglent heads a column `Volt` whatever its probe measures.
    unit = settings.unit_named(name) or heading.unit or _expression_unit(name)
    unit = unit or parse_unit(settings.of_signal("y unit", column, roles.signals))
    if re.fullmatch(r"D\d\d?-D\d\d?", name, re.IGNORECASE):
        unit = Unit(LOGIC_BYTE)
    elif column in roles.plan.radixes:
        unit = Unit(BUS)
    elif unit is None and heading.unit_text.lower() not in ("", "value", "-"):
        unit = Unit(heading.unit_text.strip("()[]") or UNSTATED)
    elif maker != _PLAIN and not heading.unit and re.fullmatch(r"D\d+", name) and _is_binary(values):
        unit = Unit(LOGIC)
    if unit and unit.factor != 1:
        values *= unit.factor
    return Channel(name, unit.symbol if unit else UNSTATED, time_s, values)


def _expression_unit(name: str) -> Unit | None:
    shape, terms = re.subn(r"(?:(v)|(i)[a-z]?)\([^()]+\)", r"\1\2", name.lower())
    return next(
        (Unit(unit) for form, unit in _EXPRESSIONS.items() if terms and re.fullmatch(form, shape)), None
    )


def _settled(channel: Channel, maker: str) -> Channel:
    """The unit of a channel whose file states none."""
    unit = channel.unit
    if unit == UNSTATED and not channel.name.lower().endswith("-analog") and _is_binary(channel.values):
        unit = LOGIC
    elif unit == UNSTATED and maker == "Saleae CSV":
        unit = "V"
    elif unit == LOGIC and not _is_binary(channel.values):
        unit = UNSTATED
    return replace(channel, unit=unit, held=unit in (LOGIC, LOGIC_BYTE, BUS))


def _is_binary(values: Floats) -> bool:
    return all(((part == 0) | (part == 1)).all() for part in (values[:1000], values))


def _interval_s(channels: list[Channel]) -> float | None:
    """In a list of changes nearly every row differs from the last, and the spacing is the signal's own."""
    first = next((channel for channel in channels if not channel.held), channels[0])
    if first.held:
        together = [channel.values[:1000] for channel in channels if len(channel.values) == len(first.values)]
        if np.count_nonzero(~np.diff(together).any(axis=0)) < 3:
            return None
    return even_step_s(first.time_s)
