"""demo and simulate."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evencell.cli import comparison
from evencell.cli.monitoring import Web, WebListen, watch_in_browser, web_access
from evencell.cli.options import (
    AsJson,
    BoardName,
    Firmware,
    Overrides,
    board_option,
    check_positive,
    option,
    parse_volts,
    report,
    switch,
    with_options,
)
from evencell.errors import InputError

if TYPE_CHECKING:
    from evencell.monitor.lines import PlainLines
    from evencell.monitor.terminal import TerminalView
    from evencell.profiles.common import Profile
    from evencell.studies.runs import Run

commands = typer.Typer()


def _with_small_cells(board: str, overrides: list[str]) -> "Profile":
    """Real cells take a day to balance. An override of capacity_mah comes later, and so wins."""
    from evencell.profiles.system import load_board

    real = load_board(board, overrides)
    overrides = [f"simulation.capacity_mah={real.simulation.demo_capacity_mah}", *overrides]
    small = load_board(board, overrides)
    believed_mah = real.soc.capacity_mah if hasattr(real, "soc") else None
    if not believed_mah:
        return small
    scale = small.simulation.capacity_mah * len(believed_mah) / sum(believed_mah)
    return load_board(board, [*overrides, f"soc.capacity_mah={[round(mah * scale) for mah in believed_mah]}"])


def _demo_view(subtitle: str) -> "PlainLines | TerminalView":
    from evencell.monitor.lines import PlainLines

    if not sys.stdout.isatty():
        return PlainLines(sys.stdout, interval_s=5)
    from rich.console import Console

    from evencell.monitor.terminal import TerminalView

    return TerminalView(Console(), subtitle)


def _report_run(run: "Run", as_json: bool) -> None:
    def cells(values: list[float]) -> str:
        return f"{' '.join(f'{volts:.3f}' for volts in values)} V, spread {(max(values) - min(values)) * 1000:.0f} mV"

    def socs(values: list[float]) -> str:
        return f"{min(values):.1%} to {max(values):.1%}"

    ending = {"idle": "Balanced" if run.balanced else "Idle", "fault": "Fault"}.get(
        run.state, "Still balancing"
    )
    report(
        as_json,
        asdict(run),
        f"{ending} after {run.elapsed_s:.1f} s of board time, with simulated cells of {run.capacity_mah:g} mAh.",
        f"Before: {cells(run.initial_cell_v)}",
        f"After:  {cells(run.final_cell_v)}",
        *([f"SOC:    from {socs(run.initial_soc)}, now {socs(run.final_soc)}"] if run.by_soc else []),
        f"Peak current: {run.peak_current_a:.2f} A",
        *(f"FAULT {fault.name}: {fault.message}" for fault in run.faults),
    )
    raise typer.Exit(1 if run.faults else 0)


@commands.command()
def demo(
    board: BoardName = "zcs",
    speed: Annotated[
        float | None, option("--speed", "X", "Times real time; default 10, or 1 with --web.")
    ] = None,
    duration: Annotated[
        float | None,
        option("--duration", "S", "Give up after this much board time; default 600, or never with --web."),
    ] = None,
    web: Web = False,
    web_listen: WebListen = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Flash a virtual board and watch it balance."""
    from evencell.cli.progress import flash_with_progress
    from evencell.profiles.build import Recipe
    from evencell.studies.runs import balance, virtual_port

    check_positive(speed, "--speed")
    check_positive(duration, "--duration")
    access = web_access(web, web_listen)
    if access and as_json:
        raise InputError("--web shows the run in place of --json; leave one out.")
    recipe = Recipe(_with_small_cells(board, overrides or []))
    capacity_mah = recipe.profile.simulation.capacity_mah
    with virtual_port(recipe, blank=True) as port:
        peers = len(getattr(port.simulation, "peers", []))
        hardware = f"{peers + 1} virtual boards" if peers else "virtual board"
        flashed = flash_with_progress(port, recipe)
        print(f"Flashed and verified {flashed.files} files on a virtual board.", file=sys.stderr)
        print(f"Its cells hold only {capacity_mah:g} mAh, so that they balance in seconds.", file=sys.stderr)
        if access:
            port.set_speed(speed or 1)
            note = f"{hardware}, {capacity_mah:g} mAh cells, {speed or 1:g}x speed"
            raise typer.Exit(watch_in_browser(access, port, note, duration))
        duration = duration or 600
        if speed or (sys.stdout.isatty() and not as_json):
            port.set_speed(speed or 10)
        if as_json:
            run = balance(flashed.board, recipe.profile, duration)
        else:
            subtitle = f"{hardware}, {capacity_mah:g} mAh cells, up to {speed or 10:g}x speed"
            with _demo_view(subtitle) as view:
                run = balance(flashed.board, recipe.profile, duration, view.show)
    _report_run(run, as_json)


@commands.command()
@with_options(comparison.OPTIONS)
def simulate(
    boards: Annotated[list[str], board_option("A shipped profile's name, or a path. Repeat it to compare.")],
    cells: Annotated[
        str | None, option("--cells", "V,V,...", "Start voltages, from the negative end.")
    ] = None,
    hold: Annotated[bool, switch("--hold", "Fix the cell voltages and report the steady state.")] = False,
    duration: Annotated[float, option("--duration", "S", "Give up after this much board time.")] = 3600,
    overrides: Overrides = None,
    firmware: Firmware = None,
    as_json: AsJson = False,
    **to_compare: Any,
) -> None:
    """Run the firmware against the model. Cells are the demo's small ones, unless you --set capacity_mah.

    Several boards, or any option after --json, compare the boards with a bleed resistor on one pack.
    """
    check_positive(duration, "--duration")
    if len(boards) == 1 and all(given is None for given in to_compare.values()):
        _simulate_one(boards[0], cells, hold, duration, overrides or [], firmware, as_json)
    elif hold:
        raise InputError("--hold gives one board's steady state, and compares nothing; leave it out.")
    else:
        comparison.compare_boards(boards, cells, duration, overrides or [], firmware, as_json, **to_compare)


def _simulate_one(
    board: str,
    cells: str | None,
    hold: bool,
    duration: float,
    overrides: list[str],
    firmware: Path | None,
    as_json: bool,
) -> None:
    from evencell.device.board import Board
    from evencell.profiles.build import Recipe
    from evencell.profiles.system import load_board
    from evencell.studies.runs import HOLD_OVERRIDES, balance, steady_state, virtual_port

    overrides = [*(HOLD_OVERRIDES if hold else []), *overrides]
    if cells is not None:
        cell_v = parse_volts(cells, "--cells", load_board(board, overrides).cells.count)
        overrides.append(f"simulation.cell_v={cell_v}")
    profile = _with_small_cells(board, overrides)
    with virtual_port(Recipe(profile, firmware=firmware)) as port:
        if not hold:
            _report_run(balance(Board(port), profile, duration), as_json)
        steady = steady_state(port, profile)
    flows = zip(steady.cell_v, steady.cell_current_a, strict=True)
    report(
        as_json,
        asdict(steady),
        *(f"Cell {n}: {volts:.3f} V  {amps:+.3f} A" for n, (volts, amps) in enumerate(flows, start=1)),
        f"Peak current: {steady.peak_current_a:.2f} A. A positive current discharges its cell.",
        ", ".join(f"{name} {value}" for name, value in steady.extras.items()),
    )
