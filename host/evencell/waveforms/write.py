"""Save a logic trace in the format that the file's suffix names."""

import csv
import os
import re
from dataclasses import replace
from importlib.util import find_spec
from io import StringIO
from pathlib import Path

import numpy as np
from vcd.writer import VCDWriter

from evencell.errors import InputError
from evencell.files import replacing
from evencell.quantities import spell
from evencell.waveforms.capture import Capture, from_trace
from evencell.waveforms.figure import capture_figure
from evencell.waveforms.logic import LogicTrace
from evencell.waveforms.plot import figure_png


def check_trace_path(path: Path, suffixes: tuple[str, ...] = (".vcd", ".csv", ".png")) -> None:
    """Refuse a path that cannot work, before a capture is spent on it."""
    suffix = path.suffix.lower()
    if suffix not in suffixes:
        choices = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise InputError(f"The name {path} gives no known trace format; end it in {choices}.")
    if not os.path.isdir(path.parent):
        raise InputError(f"The folder {path.parent} does not exist; create it or choose another.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a folder or a device; choose another name.")
    if suffix == ".png" and find_spec("matplotlib") is None:
        others = " or ".join(other for other in suffixes if other != ".png")
        raise InputError(
            f"A .png needs matplotlib; install evencell with its [plot] extra, or save as {others}."
        )


def write_trace(trace: LogicTrace, path: Path) -> None:
    check_trace_path(path)
    write_whole(path, _FORMATS[path.suffix.lower()](trace))


def write_whole(path: Path, content: bytes) -> None:
    """A failure leaves the old file as it was."""
    with replacing(path) as partial:
        partial.write_bytes(content)


def as_text_cell(name: str) -> str:
    """A spreadsheet would take a name such as +5V or 1E3 for a formula or a number."""
    return name if name[:1].isalpha() else "'" + name


def vcd_text(capture: Capture) -> str:
    if analog := [channel.name for channel in capture.channels if not channel.is_logic]:
        raise InputError(f"A VCD would lose the unit and the slopes of {analog[0]}; save it as .csv.")
    zero_s = min(capture.start_s, 0)  # VCD has no negative times
    changes = [
        (round((channel.time_s[n] - zero_s) * 1e12), index, int(channel.values[n]))
        for index, channel in enumerate(capture.channels)
        for n in np.flatnonzero(np.diff(channel.values, prepend=-1))
    ]
    changes.sort(key=lambda change: change[0])
    # PulseView makes a sample of every tick, so a tick is no finer than it has to be.
    scale, tick_ps = ("1 ps", 1) if any(time_ps % 1000 for time_ps, _, _ in changes) else ("1 ns", 1000)
    comment = f"resolution {round(capture.resolution_s * 1e9)} ns" if capture.resolution_s else ""
    text = StringIO()
    # No date, so that the same capture gives the same file.
    writer = VCDWriter(text, timescale=scale, date="", comment=comment)
    names = [re.sub(r"[^!-~]|^\$", "_", channel.name) for channel in capture.channels]
    wires = [
        writer.register_var("evencell", f"{name}_{number}" if names.count(name) > 1 else name, "wire", size=1)
        for number, name in enumerate(names, 1)
    ]
    for time_ps, index, level in changes:
        writer.change(wires[index], time_ps // tick_ps, level)
    writer.close(round((capture.end_s - zero_s) * 1e12 / tick_ps))
    return text.getvalue()


def _vcd(trace: LogicTrace) -> bytes:
    return vcd_text(from_trace(trace, "")).encode()


def _png(trace: LogicTrace) -> bytes:
    caption = (
        f"{spell(trace.duration_ns / 1e9, 's', 6)} at {spell(trace.resolution_ns / 1e9, 's')} resolution"
    )
    return figure_png(replace(capture_figure(from_trace(trace, "Logic analyser")), caption=caption))


def _csv(trace: LogicTrace) -> bytes:
    text = StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time_s", *map(as_text_cell, trace.channels)])
    rows = list(trace.changes)
    if rows[-1][0] < trace.duration_ns:
        rows.append((trace.duration_ns, rows[-1][1]))
    for time_ns, levels in rows:
        bits = (levels >> channel & 1 for channel in range(len(trace.channels)))
        writer.writerow([f"{time_ns // 10**9}.{time_ns % 10**9:09}", *bits])
    return text.getvalue().encode()


_FORMATS = {".vcd": _vcd, ".csv": _csv, ".png": _png}
