"""SPICE raw files, in ASCII or binary, as ngspice and LTspice write them."""

import re
from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from evencell.errors import InputError
from evencell.files import detect_encoding
from evencell.quantities import UNSTATED
from evencell.tables.columns import check_value_count
from evencell.tables.unpack import BLOCK_BYTES
from evencell.waveforms.capture import Capture, Channel, Floats
from evencell.waveforms.formats.shared import LARGEST, MOST_CHANNELS, run_starts, split_runs, without_gaps
from evencell.waveforms.options import ReadOptions

_UNITS = {"voltage": "V", "current": "A", "power": "W", "frequency": "Hz", "time": "s"}
_MOST_HEADER_BYTES = 4 << 20
_MOST_PLOTS = 1000


@dataclass(frozen=True)
class _Plot:
    name: str
    variables: list[tuple[str, str]]  # name, type
    columns: list[Floats]  # none if they are complex
    offset_s: float

    @property
    def is_transient(self) -> bool:
        return bool(self.columns) and self.variables[0][1] == "time"


def is_raw(start: bytes) -> bool:
    text = start.replace(b"\0", b"").lower()
    return b"title:" in text[:16] and re.search(rb"[\r\n](plotname|date):", text) is not None


def read_raw(file: IO[bytes], path: Path, options: ReadOptions) -> Capture:
    encoding, _ = detect_encoding(file.read(64))
    file.seek(0)
    data, position = file.read(), 0
    if encoding != "UTF-8" and "Binary:".encode(encoding) not in data[:_MOST_HEADER_BYTES]:
        data, encoding = data.decode(encoding, "replace").encode(), "UTF-8"
    plots: list[_Plot] = []
    try:
        while data[position : position + 64].strip():
            if len(plots) == _MOST_PLOTS:
                raise InputError(f"{path} holds more than {_MOST_PLOTS} analyses; write fewer to one file.")
            plot, position = _read_plot(data, position, encoding, path)
            plots.append(plot)
    except (ValueError, KeyError, IndexError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)[:80]
        raise InputError(f"{path} is damaged or cut short ({cause}); run the simulation again.") from None
    runs = [plot for plot in plots if plot.is_transient]
    if not runs:
        raise InputError(
            f"{path} holds no transient analysis, only {plots[0].name}; run .tran and save that."
        )
    runs = [plot for plot in runs if plot.variables == runs[0].variables]
    notes = [
        f"Left out another analysis: {plot.name}." for plot in plots if not any(plot is run for run in runs)
    ]
    columns = [np.concatenate(parts) for parts in zip(*(run.columns for run in runs), strict=True)]
    time_s = columns[0] + runs[0].offset_s
    if not (np.abs(time_s) < LARGEST).all() or (starts := run_starts(time_s)) is None:
        raise InputError(f"{path} has times that do not run forwards; run the simulation again.")
    channels = [
        Channel(name, _UNITS.get(kind.rpartition("_")[2], UNSTATED), time_s, values)
        for (name, kind), values in zip(runs[0].variables[1:], columns[1:], strict=True)
    ]
    channels = split_runs(channels, starts, [f"run {n + 1}" for n in range(len(starts))], options.run, notes)
    kept = tuple(filter(None, (without_gaps(channel, notes) for channel in channels)))
    if not kept:
        raise InputError(f"{path} holds no signals; save some with .save and run the simulation again.")
    samples = len(channels[0].time_s if options.run else time_s)
    return Capture(str(path), "SPICE raw", kept, samples, notes=tuple(dict.fromkeys(notes)))


def _read_plot(data: bytes, position: int, encoding: str, path: Path) -> tuple[_Plot, int]:
    """The plot, and the position after it."""
    wide = encoding != "UTF-8"
    mark = re.escape("Binary:\n".encode(encoding)) if wide else rb"(?i)(?<=[\r\n])(Binary|Values):(\r?\n|\r)"
    end = re.compile(mark).search(data, position, position + _MOST_HEADER_BYTES)
    if not end:
        raise ValueError("a header does not end")
    header = data[position : end.start()].decode(encoding, "replace")
    above, listed = [*re.split(r"(?i)[\r\n]Variables:", header, maxsplit=1), ""][:2]
    fields = {
        key.lower(): value.strip() for key, _, value in (line.partition(":") for line in above.splitlines())
    }
    variables = [(words[1], words[2].lower()) for words in map(str.split, listed.splitlines()) if words]
    count, points, flags = int(fields["no. variables"]), int(fields["no. points"]), fields["flags"].lower()
    if not 0 < count == len(variables) <= MOST_CHANNELS or points < 1:
        raise ValueError(
            f"it states {count} variables and {points} points, and lists {len(variables)} variables"
        )
    width = count * (2 if "complex" in flags else 1)
    check_value_count(width * points, path)
    ltspice = "ltspice" in fields.get("command", "").lower()
    if end[0][:1].lower() == b"v":
        columns, position = _ascii(data, end.end(), width, points)
    else:
        # LTspice keeps all but the time as float32, unless it says otherwise.
        narrow = ltspice and "double" not in flags and "complex" not in flags
        types = ["<f8"] + ["<f4" if narrow else "<f8"] * (width - 1)
        columns, position = _binary(data, end.end(), types, points, "fastaccess" in flags)
    if ltspice:
        columns[0] = np.abs(columns[0])  # the sign marks points that it has compressed
    name, offset_s = fields.get("plotname", "an unnamed one"), float(fields.get("offset", 0))
    return _Plot(name, variables, columns if width == count else [], offset_s), position


def _ascii(data: bytes, position: int, width: int, points: int) -> tuple[list[Floats], int]:
    following = re.compile(rb"(?i)[\r\n]Title:").search(data, position)
    end = following.start() + 1 if following else len(data)
    if data[end - 1 : end].strip():
        *_, before, last = data[max(position, end - 200) : end].split()
        if len(last.partition(b".")[2]) < len(before.partition(b".")[2]):
            raise ValueError("its last value is unfinished")
    numbers = array("d")
    while position < end:
        stop = data.find(b"\n", position + BLOCK_BYTES, end) + 1 or end
        numbers.extend(map(float, data[position:stop].replace(b",", b" ").split()))
        position = stop
    if len(numbers) != points * (width + 1):
        raise ValueError(f"it states {points} points and holds {len(numbers) // (width + 1)}")
    index, *columns = np.frombuffer(numbers).reshape(points, width + 1).T
    if not np.array_equal(index, np.arange(points)):
        raise ValueError("its points are not numbered in order")
    return [*columns], end


def _binary(
    data: bytes, position: int, types: list[str], points: int, by_column: bool
) -> tuple[list[Floats], int]:
    layout = np.dtype([(str(n), kind, (points,) if by_column else ()) for n, kind in enumerate(types)])
    size = points * sum(np.dtype(kind).itemsize for kind in types)
    if position + size > len(data):
        raise ValueError(f"it states {points} points and holds {(len(data) - position) * points // size}")
    records = np.frombuffer(data, layout, 1 if by_column else points, position)
    with np.errstate(invalid="ignore"):
        return [records[str(n)].reshape(-1).astype(float) for n in range(len(types))], position + size
