"""hil."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evencell.cli.options import (
    AsJson,
    Bench,
    BoardName,
    Firmware,
    Image,
    Overrides,
    Wait,
    check_positive,
    option,
    port_option,
    refuse,
    report,
    switch,
)
from evencell.errors import InputError

if TYPE_CHECKING:
    from evencell.hil.setup import Setup

commands = typer.Typer()


@commands.command()
def hil(
    board: BoardName,
    ports: Annotated[
        list[str] | None, port_option("As for other commands. Repeat it to spread the cases over boards.")
    ] = None,
    bench: Bench = False,
    flash: Annotated[bool, switch("--flash", "Flash the board first.")] = False,
    select: Annotated[str | None, option("--select -k", "EXPR", "Only matching cases, as in pytest.")] = None,
    stop_at_failure: Annotated[bool, switch("--exitfirst -x", "End at a failure.")] = False,
    each_board: Annotated[bool, switch("--each-board", "Run every case on every board.")] = False,
    suites: Annotated[
        list[Path] | None, option("--suite", "DIR", "Run these cases, not the shipped ones. Repeatable.")
    ] = None,
    junit: Annotated[Path | None, option("--junit --junit-xml", "FILE", "Write JUnit XML.")] = None,
    html: Annotated[Path | None, option("--html", "FILE", "Write a report with overlays.")] = None,
    update: Annotated[
        bool, switch("--update", "With --suite: show how each reference differs, and replace it.")
    ] = False,
    record: Annotated[
        Path | None, option("--record", "DIR/NAME", "Make a new case from this known-good board.")
    ] = None,
    cells: Annotated[str | None, option("--cells", "V,V,...", "With --record: the cells.")] = None,
    aux: Annotated[float | None, option("--aux", "V", "With --record: the bus or auxiliary battery.")] = None,
    comparators: Annotated[
        str | None, option("--comparators", "N,N,...", "With --record on a bench board: a reading a cycle.")
    ] = None,
    module: Annotated[int | None, option("--module", "N", "With --record: which pins or tank.")] = None,
    current: Annotated[bool, switch("--current", "With --record: the model's current.")] = False,
    log: Annotated[Path | None, option("--log", "FILE", "With --record: replay this log.")] = None,
    noise: Annotated[
        int | None, option("--noise", "SEED", "Give a simulated board sensor noise and edge jitter.")
    ] = None,
    wait: Wait = 0,
    overrides: Overrides = None,
    firmware: Firmware = None,
    image: Image = None,
    as_json: AsJson = False,
) -> None:
    """Run the regression suite. It switches the gates, and leaves the board stopped."""
    from evencell.hil.runner import Plan, run_suite
    from evencell.hil.setup import Setup

    check_positive(wait or None, "--wait")
    setup = Setup(board, (*(ports or ()),), (*(overrides or ()),), bench, flash, firmware, image, noise, wait)
    of_waveforms: dict[str, Any] = {
        "--cells": cells,
        "--aux": aux,
        "--comparators": comparators,
        "--module": module,
        "--current": current or None,
    }
    if log:
        refuse(of_waveforms, "does not go with --log")
    if (record or update) and len(setup.ports) > 1:
        raise InputError("A reference comes from one board; give one --port.")
    if record:
        refuse(
            {"--suite": suites, "--junit": junit, "--html": html, "-k": select}, "does not go with --record"
        )
        kind = "replay" if log else "current" if current else "gates"
        stimulus: dict[str, Any] = {"cell_v": cells and cells.split(","), "aux_v": aux}
        stimulus["comparators"] = comparators and comparators.split(",")
        _record(setup, record, kind, log, stimulus, 1 if module is None else module, as_json)
        return
    refuse(of_waveforms | {"--log": log}, "only goes with --record")
    if update and not suites:
        raise InputError(
            "--update needs --suite; the shipped references come from ngspice, not from a board."
        )
    plan = Plan(suites or (), select, None, stop_at_failure, each_board, update, junit, html)
    outcome = run_suite(setup, plan, sys.stderr if as_json else sys.stdout)
    if as_json:
        report(True, outcome | {"written": [str(path) for path in (junit, html) if path]})
    if not outcome["failed"] and not outcome["passed"]:
        print(
            "evencell: Every case was skipped, so nothing was checked; the reasons are above.",
            file=sys.stderr,
        )
    raise typer.Exit(1 if outcome["failed"] or not outcome["passed"] else 0)


def _record(
    setup: "Setup", name: Path, kind: str, log: Path | None, given: dict[str, Any], module: int, as_json: bool
) -> None:
    from evencell.hil.cases.record import record_case

    stimulus = {key: value for key, value in given.items() if value is not None}
    made = record_case(setup, name, kind, log, stimulus, module)
    again = ["--board", setup.board, *(f"--port={port}" for port in setup.ports), *["--bench"] * setup.bench]
    again += [*(f"--set={override}" for override in setup.overrides), "--suite", str(name.parent)]
    hint = f"Run it with `evencell hil {shlex.join(again)}`."
    written = [made["case"], made["reference"]]
    report(as_json, made | {"written": written}, f"Wrote {' and '.join(written)}.", hint)
