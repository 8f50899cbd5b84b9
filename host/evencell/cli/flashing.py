"""What `flash` asks and prints: the confirmation, and the result for one board or several."""

import sys
from dataclasses import asdict, replace
from typing import Any

import typer

from evencell.cli.options import report, table
from evencell.cli.progress import progress_bars
from evencell.device.discovery import Attached
from evencell.device.fleet import Job, Outcome, flash_boards
from evencell.device.names import load_names
from evencell.device.visit import OtherConverter
from evencell.monitor.lines import status_line
from evencell.text import printable

_RESULTS = {"first": "installed", "beside": "updated", "in place": "replaced", "rollback": "rolled back"}
_NOTES = {
    "beside": "It passed its health check.",
    "in place": "It replaced the version before it, so there is none to roll back to.",
}


def flash_and_confirm(boards: list[Attached], job: Job) -> list[Outcome]:
    """Boards that need a confirmation wait until the others are done."""
    outcomes = _with_bars(boards, job)
    again = [
        index
        for index, outcome in enumerate(outcomes)
        if isinstance(outcome.error, OtherConverter) and sys.stdin.isatty() and _confirms(outcome.error)
    ]
    if again:
        confirmed = replace(job, confirmed=True, install_micropython=False)
        for index, outcome in zip(
            again, _with_bars([outcomes[i].board for i in again], confirmed), strict=True
        ):
            outcomes[index] = replace(outcome, got_micropython=outcomes[index].got_micropython)
    return outcomes


def _confirms(change: OtherConverter) -> bool:
    try:
        return typer.confirm(printable(f"{change.danger}. Flash it all the same?"), err=True)
    except typer.Abort:  # which would exit with 1
        raise KeyboardInterrupt from None


def _with_bars(boards: list[Attached], job: Job) -> list[Outcome]:
    names = load_names()
    with progress_bars([names.get(board.serial, board.port) for board in boards]) as show:
        return flash_boards(boards, job, show)


def _document(outcome: Outcome, names: dict[str, str]) -> dict[str, Any]:
    board, flashed, sample = outcome.board, outcome.flashed, outcome.sample
    document = {
        "port": board.port,
        "serial": board.serial,
        "name": names.get(board.serial),
        "installed_micropython": outcome.got_micropython,
        "error": outcome.error and str(outcome.error),
    }
    if flashed is None or sample is None:
        return document
    return document | {
        "board": flashed.board.description.board,
        "build": flashed.build,
        "bench": flashed.board.description.bench,
        "how": flashed.how,
        "file_count": flashed.files,
        "sent": flashed.sent,
        "sent_bytes": flashed.sent_bytes,
        "moved_main_to": flashed.moved_main_to,
        "state": sample.state,
        "faults": [asdict(fault) for fault in sample.faults],
    }


def _moved(flashed_to: str, name: str | None) -> list[str]:
    return [f"The main.py that {flashed_to} had is now {name}."] if name else []


def report_one(outcome: Outcome, as_json: bool) -> None:
    if outcome.error:
        raise outcome.error
    flashed, sample, port = outcome.flashed, outcome.sample, outcome.board.port
    assert flashed and sample
    document = _document(outcome, load_names())
    where = f"{document['name']} ({port})" if document["name"] else port
    if flashed.how == "rollback":
        summary = f"Rolled {where} back: build {flashed.build} of {document['board']} answers."
    else:
        summary = (
            f"Flashed {'MicroPython and ' if outcome.got_micropython else ''}{document['board']} to {where}:"
            f" {len(flashed.sent)} of {flashed.files} files sent, all verified; build {flashed.build} answers."
        )
    report(
        as_json,
        document,
        summary,
        *([_NOTES[flashed.how]] if flashed.how in _NOTES else []),
        *_moved(port, flashed.moved_main_to),
        status_line(flashed.board.description, sample),
    )


def report_many(outcomes: list[Outcome], as_json: bool) -> None:
    names = load_names()
    documents = [_document(outcome, names) for outcome in outcomes]
    rows = [["PORT", "SERIAL", "NAME", "RESULT", "SENT", "BUILD", "STATE"]]
    notes = []
    for entry in documents:
        row = [entry["port"], entry["serial"] or "-", entry["name"] or "-"]
        if entry["error"]:
            rows.append([*row, "FAILED", "-", "-", "-"])
            notes.append(
                entry["error"] if entry["port"] in entry["error"] else f"{entry['port']}: {entry['error']}"
            )
        else:
            faults = ", ".join(dict.fromkeys(fault["name"] for fault in entry["faults"]))
            state = (
                entry["state"] + (f" ({faults})" if faults else "") + (", bench" if entry["bench"] else "")
            )
            sent = f"{len(entry['sent'])}/{entry['file_count']}"
            rows.append([*row, _RESULTS.get(entry["how"], entry["how"]), sent, entry["build"], state])
            notes += _moved(entry["port"], entry["moved_main_to"])
    failed = sum(outcome.error is not None for outcome in outcomes)
    summary = f"{len(outcomes) - failed} of {len(outcomes)} boards done."
    document = {"boards": documents, "succeeded": len(outcomes) - failed, "failed": failed}
    report(as_json, document, *table(rows), *notes, summary)
    if failed:
        raise typer.Exit(1)
