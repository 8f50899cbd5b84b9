"""capture."""

import math
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from evencell.cli.options import AsJson, Image, Module, PortName, connect, option, plot_option, report
from evencell.cli.reading import parse_window
from evencell.errors import InputError

commands = typer.Typer()


@commands.command()
def capture(
    port: PortName = None,
    out: Annotated[list[Path] | None, plot_option("Write .vcd, .csv or .png. Repeatable.")] = None,
    module: Module = 1,
    resolution_ns: Annotated[
        int, option("--resolution-ns", "NS", "A multiple of 8; coarser covers longer.")
    ] = 16,
    window: Annotated[
        str | None,
        option("--window", "FROM,TO", "Draw only this stretch, such as 0,150us; files get it all."),
    ] = None,
    image: Image = None,
    as_json: AsJson = False,
) -> None:
    """Record the gate and comparator pins. It uses the on-board logic analyser."""
    from balancer.gates.timing import CLOCK_NS
    from evencell.waveforms.draw import draw_trace
    from evencell.waveforms.write import check_trace_path, write_trace

    if resolution_ns % CLOCK_NS or not CLOCK_NS <= resolution_ns <= 4000:
        raise InputError(f"--resolution-ns must be a multiple of {CLOCK_NS}, from {CLOCK_NS} to 4000.")
    window_s = parse_window(window) or (0, math.inf)
    for path in out or []:
        check_trace_path(path)
    with connect(port, image) as board:
        if not 1 <= module <= len(board.details["probes"]):
            raise InputError(f"--module must be from 1 to {len(board.details['probes'])} on this board.")
        sample = board.settled_sample()
        if board.port.simulation:  # it was powered up a moment ago, and is still in its soft start
            sample = board.wait_for(lambda now: now.time_s >= 1.2, 2)
        trace = board.capture(module, resolution_ns // CLOCK_NS)
    for path in out or []:
        write_trace(trace, path)
    about = {"board": board.description.board, "bench": sample.bench, "state": sample.state, "module": module}
    if as_json:
        report(True, about | vars(trace) | {"written": [str(path) for path in out or []]})
        return
    heading = (
        f"{about['board']}{' (BENCH)' if sample.bench else ''}, module {module}, {sample.state}:"
        f" {trace.duration_ns / 1000:.0f} us at a resolution of {trace.resolution_ns} ns"
    )
    start_ns, end_ns = (round(min(max(time_s * 1e9, 0), trace.duration_ns)) for time_s in window_s)
    plain = "utf" not in (sys.stdout.encoding or "").lower()
    drawing = draw_trace(trace, shutil.get_terminal_size((120, 24)).columns, start_ns, end_ns, plain)
    report(False, None, heading, *drawing.splitlines(), *(f"Wrote {path}." for path in out or []))
