"""replay."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evencell.cli.options import (
    AsJson,
    Firmware,
    Image,
    Overrides,
    RecordedBoardName,
    Wait,
    board_option,
    check_positive,
    option,
    port_option,
    report,
    switch,
    with_options,
)
from evencell.cli.reading import TABLE_OPTIONS, text_option

if TYPE_CHECKING:
    from evencell.device.board import Board
    from evencell.replay.checks import Checked
    from evencell.replay.log import CellLog

commands = typer.Typer()

_MOST_FINDINGS_SHOWN = 30
_LOG_OPTIONS = {
    **text_option("--cells", "COLUMN,...", "The cells' columns, by heading or as #N, lowest first."),
    **text_option("--cell-unit", "UNIT", "V, mV, or a multiple such as 100uV."),
    **text_option("--current", "COLUMN", "The pack current's column, or none."),
    **text_option("--current-unit", "UNIT", "A, mA, or a multiple such as 10mA."),
    **text_option("--positive", "charge|discharge", "What a positive current is."),
    **text_option("--temperature", "COLUMN,...", "The cells' temperature columns, or none."),
    **text_option("--temperature-unit", "UNIT", "C, K, F, or a multiple such as 0.1C."),
    "recorded_board": (RecordedBoardName, None),
    "interval": (Annotated[float | None, option("--interval", "S", "Between rows that have no time.")], None),
    **TABLE_OPTIONS,
}


@commands.command()
@with_options(_LOG_OPTIONS)
def replay(
    path: Annotated[Path, typer.Argument(metavar="LOG", help="A logger's table, or an evencell recording.")],
    board: Annotated[str | None, board_option("Default: a profile that fits the log.")] = None,
    port: Annotated[str | None, port_option("Any port. Default: a virtual board.")] = None,
    every: Annotated[float | None, option("--every", "S", "Feed only one row in each such span.")] = None,
    real_time: Annotated[bool, switch("--real-time", "Hold each row as long as it stood.")] = False,
    keep_faults: Annotated[bool, switch("--keep-faults", "Never clear a fault.")] = False,
    overrides: Overrides = None,
    firmware: Firmware = None,
    image: Image = None,
    wait: Wait = 0,
    as_json: AsJson = False,
    **how_to_read: Any,
) -> None:
    """Feed a cell log to the firmware, with the gates held off. It reports each decision and fault."""
    from evencell.replay.boards import board_for
    from evencell.replay.checks import check
    from evencell.replay.log import LogOptions
    from evencell.replay.player import Player
    from evencell.replay.read import read_log

    check_positive(wait or None, "--wait")
    check_positive(how_to_read["interval"], "--interval")
    check_positive(every, "--every")
    log = read_log(path, LogOptions(**how_to_read))
    checked, events = check(log), []
    with board_for(log, board, port, overrides or [], firmware, image, wait) as (opened, profile):
        player = Player(
            opened, profile, log, checked, every_s=every or 0, real_time=real_time, keep_faults=keep_faults
        )
        if not as_json:
            report(False, None, *_preface(log, checked, opened, len(player.rows)))
        for event in player.play():
            events.append(event)
            if not as_json:
                flowing = f"; {event.current_a:+z.2f} A" if event.current_a is not None else ""
                what = "FAULT " * (event.kind == "fault") + event.what
                report(False, None, _line(event.time_s, event.line, what, event.message + flowing))
    faults, decisions = ([event for event in events if event.kind == kind] for kind in ("fault", "decision"))
    document = {
        "file": str(path),
        "board": opened.description.board,
        "port": opened.port.name,
        "settings": opened.description.settings,
        "columns": log.columns,
        "cell_columns": log.cell_names,
        "notes": log.notes,
        "rows": len(log.time_s),
        "rows_replayed": player.rows_done,
        "duration_s": round(float(checked.time_s[-1]), 6),
        "findings": [asdict(finding) for finding in checked.findings],
        "events": [asdict(event) for event in events],
        "faults": [{"name": each.fault, "cell": each.cell, "message": each.message} for each in faults],
        "state": player.state,
    }
    ending = (
        f"Replayed {player.rows_done} of {len(log.time_s)} rows: {len(decisions)} decision(s), {len(faults)} fault(s),"
        f" {len(checked.findings)} flaw(s) in the log. The last state was {player.state}."
    )
    report(as_json, document, "", ending)
    raise typer.Exit(1 if faults else 0)


def _line(time_s: float, line: int, what: str, message: str) -> str:
    minutes, seconds = divmod(round(time_s, 2), 60)
    return f"{minutes // 60:3.0f}:{minutes % 60:02.0f}:{seconds:05.2f}  line {line:<6} {what}: {message}"


def _preface(log: "CellLog", checked: "Checked", board: "Board", rows: int) -> list[str]:
    from evencell.monitor.text import format_duration

    about, limits = board.description, board.description.settings
    lines = [
        f"{log.source}: {len(log.time_s)} rows of {len(log.cell_names)} cell(s),"
        f" over {format_duration(checked.time_s[-1])}"
    ]
    lines += [f"  {quantity:<12} {way}" for quantity, way in log.columns.items()]
    lines += [f"  {note}" for note in log.notes]
    if len(log.cell_names) == 1:
        lines.append(f"  All {about.cell_count} of the board's cells get that one voltage.")
    lines += ["", "In the log:"] * bool(checked.findings)
    lines += [_line(f.time_s, f.line, f.kind, f.message) for f in checked.findings[:_MOST_FINDINGS_SHOWN]]
    if (more := len(checked.findings) - _MOST_FINDINGS_SHOWN) > 0:
        lines.append(f"  and {more} more, which --json lists")
    lines += [
        "",
        f"On {board.port.name}, gates held off: {about.chemistry} from {limits['undervoltage_mv']} to"
        f" {limits['overvoltage_mv']} mV, starting at a spread of {limits['start_spread_mv']} mV and stopping at"
        f" {limits['stop_spread_mv']} mV.",
    ]
    if not board.port.simulation:
        lines.append(
            f"This takes up to {format_duration(rows * 4 * about.tick_ms / 1000)}; --every shortens it."
        )
    return lines + ["A positive current discharges."] * (log.current_a is not None)
