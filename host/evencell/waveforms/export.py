"""Save any capture as CSV or VCD, and any figure as a picture."""

import csv
import os
from io import StringIO
from pathlib import Path

import numpy as np

from evencell.errors import InputError
from evencell.quantities import UNSTATED
from evencell.waveforms.capture import Capture
from evencell.waveforms.figure import Figure, capture_figure
from evencell.waveforms.overlay import figure_svg
from evencell.waveforms.plot import figure_png
from evencell.waveforms.write import as_text_cell, check_trace_path, vcd_text, write_whole

PICTURES = (".svg", ".png")
CAPTURES = (".csv", ".vcd", *PICTURES)


def check_output(path: Path, suffixes: tuple[str, ...], inputs: list[Path]) -> None:
    check_trace_path(path, suffixes)
    if os.path.exists(path) and any(os.path.exists(source) and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is the recording that is being read; write to another name.")


def write_figure(figure: Figure, path: Path) -> None:
    check_trace_path(path, PICTURES)
    write_whole(path, figure_svg(figure).encode() if path.suffix.lower() == ".svg" else figure_png(figure))


def write_capture(capture: Capture, path: Path) -> None:
    check_trace_path(path, CAPTURES)
    if path.suffix.lower() in PICTURES:
        write_figure(capture_figure(capture), path)
    elif not capture.timed:
        raise InputError(f"{capture.source} has no time base to write; give --sample-rate, such as 1MHz.")
    else:
        write_whole(path, (_csv if path.suffix.lower() == ".csv" else vcd_text)(capture).encode())


def _csv(capture: Capture) -> str:
    """A channel that was not sampled at a row's time has an empty cell there, unless it holds its value."""
    text = StringIO()
    if capture.resolution_s:
        text.write(f"# Sample interval: {capture.resolution_s!r}\n")
    time_s = np.unique(np.concatenate([channel.time_s for channel in capture.channels]))
    names, columns = ["time_s"], [time_s.tolist()]
    for channel in capture.channels:
        names.append(
            as_text_cell(channel.name) + f" ({channel.unit})" * (channel.unit not in (UNSTATED, "logic"))
        )
        values = channel.at(time_s)
        cells = (values.astype(int) if channel.is_logic else values).astype(object)
        cells[~(channel.held | np.isin(time_s, channel.time_s))] = ""
        columns.append(cells.tolist())
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()
