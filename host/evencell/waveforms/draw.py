"""A logic trace as a timing diagram in text."""

from itertools import pairwise

from evencell.errors import InputError
from evencell.quantities import prefix_for, spell
from evencell.waveforms.logic import LogicTrace

# A column's upper and lower character: low, high, rise, fall, narrow pulse, narrow gap, more edges.
_LINES = (" ─", "─ ", "┌┘", "┐└", "╷┴", "┬╵", "╥╨")
_ASCII = (" _", "_ ", " /", " \\", " |", " V", " #")
_LOW, _RISE, _PULSE, _BUSY = 0, 2, 4, 6  # adding the level before the column gives its opposite
_MIN_COLUMNS = 10
_TICK_COLUMNS = 10


def draw_trace(
    trace: LogicTrace, width: int, start_ns: int = 0, end_ns: int | None = None, ascii_only: bool = False
) -> str:
    """Two rows for each channel, a time axis, and a key. The window is cut to the trace."""
    end_ns = trace.duration_ns if end_ns is None else min(end_ns, trace.duration_ns)
    if not 0 <= start_ns < end_ns:
        raise InputError(
            "The time window holds none of the trace; "
            f"choose a start before the end, from 0 to {spell(trace.duration_ns / 1e9, 's', 6)}."
        )
    margin = max(map(len, trace.channels), default=0) + 1
    columns = max(width - margin, _MIN_COLUMNS)
    glyphs = _ASCII if ascii_only else _LINES
    lines = []
    used: set[int] = set()
    for channel, name in enumerate(trace.channels):
        shapes = _shapes(trace, channel, start_ns, end_ns, columns)
        used.update(shapes)
        for row, label in enumerate(("", name)):
            lines.append(label.ljust(margin) + "".join(glyphs[shape][row] for shape in shapes))
    lines += [" " * margin + row for row in _axis(start_ns, end_ns, columns, ascii_only)]

    notes = [f"{spell((end_ns - start_ns) / columns / 1e9, 's', 3)} a column"]
    notes.append(f"resolution {spell(trace.resolution_ns / 1e9, 's')}")
    for shape, row, meaning in ((_PULSE, 1, "pulse"), (_PULSE + 1, 0, "gap"), (_BUSY, 1, "3+ edges")):
        if shape in used:
            notes.append(f"{glyphs[shape][1 if ascii_only else row]} {meaning} in a column")
    lines.append("")
    for note in notes:
        if lines[-1] and len(lines[-1]) + len(note) > margin + columns:
            lines.append("")
        lines[-1] += note + "   "
    text = "\n".join(line.rstrip() for line in lines)
    return text.replace("µ", "u").encode("ascii", "replace").decode() if ascii_only else text


def _shapes(trace: LogicTrace, channel: int, start_ns: int, end_ns: int, columns: int) -> list[int]:
    """Edges are counted, not sampled, so that no pulse can fall between two columns."""
    level = trace.changes[0][1] >> channel & 1
    edge_counts = [0] * columns
    for (_, before), (time_ns, after) in pairwise(trace.changes):
        if (before ^ after) >> channel & 1:
            if time_ns < start_ns:
                level ^= 1
            elif time_ns <= end_ns:
                edge_counts[min((time_ns - start_ns) * columns // (end_ns - start_ns), columns - 1)] += 1
    shapes = []
    for count in edge_counts:
        shapes.append(_BUSY if count > 2 else (_LOW, _RISE, _PULSE)[count] + level)
        level ^= count & 1
    return shapes


def _axis(start_ns: int, end_ns: int, columns: int, ascii_only: bool) -> tuple[str, str]:
    span_ns = end_ns - start_ns
    steps = (step * 10**power for power in range(19) for step in (1, 2, 5))
    step_ns = next(step for step in steps if step * columns >= _TICK_COLUMNS * span_ns)
    prefix, size_s = prefix_for(max(step_ns, end_ns // 1000) / 1e9, "s")
    line, tick = "-+" if ascii_only else "─┬"
    rule, labels = [line] * columns, ""
    for time_ns in range(-(-start_ns // step_ns) * step_ns, end_ns, step_ns):
        column = (time_ns - start_ns) * columns // span_ns
        rule[column] = tick
        label = f"{time_ns / 1e9 / size_s:.12g} {prefix}s"
        if len(labels) <= column <= columns - len(label):
            labels = labels.ljust(column) + label + " "
    return "".join(rule), labels
