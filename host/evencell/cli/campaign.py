"""selftest campaign."""

from typing import Annotated

import typer

from evencell.cli.options import AsJson, Firmware, board_option, option, report, table
from evencell.errors import InputError

Runs = Annotated[int, typer.Option(metavar="N", min=1, max=100_000, help="Each has the next seed and board.")]
Boards = Annotated[list[str] | None, board_option("Repeatable. Default: all shipped.")]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="Of the first run.")]


def campaign(
    runs: Runs = 1000,
    boards: Boards = None,
    seed: Seed = 1,
    faults: Annotated[
        list[str] | None, option("--fault", "NAME", "Only this fault or group. Repeatable.")
    ] = None,
    firmware: Firmware = None,
    as_json: AsJson = False,
) -> None:
    """Strike virtual boards with faults at random instants. The circuit's currents and cells are checked."""
    import shlex
    import sys

    from evencell.campaign.faults import CATALOGUE
    from evencell.campaign.run import all_boards, run_once
    from evencell.campaign.summary import story, summarise, summary_rows
    from evencell.profiles.system import load_board

    known = dict.fromkeys([fault.group for fault in CATALOGUE] + [fault.name for fault in CATALOGUE])
    if unknown := [name for name in faults or () if name not in known]:
        raise InputError(f"There is no fault {unknown[0]!r}; choose from {', '.join(known)}.")
    chosen = [fault for fault in CATALOGUE if not faults or {fault.group, fault.name} & set(faults)]
    boards = boards or all_boards()
    for board in boards:  # before any time is spent
        load_board(board)
    options = [f"--fault={name}" for name in faults or ()] + [f"--firmware={firmware}"] * bool(firmware)

    results = []
    for number in range(seed, seed + runs):
        result = run_once(boards[(number - seed) % len(boards)], number, chosen, firmware)
        results.append(result)
        again = ["--runs", "1", "--board", result["board"], "--seed", str(number), *options]
        result["command"] = f"evencell selftest campaign {shlex.join(again)}"
        if not as_json and (result["violations"] or runs == 1):
            report(False, None, *story(result), f"  Again: {result['command']}", "")
        if len(results) % 50 == 0:
            print(f"{len(results)} of {runs} runs", file=sys.stderr, flush=True)
    summary = summarise(results)
    struck = sum(each["struck"] for each in summary["faults"].values())
    verdict = f"{summary['failed']} of {runs} run(s) broke a limit, under {struck} fault(s)."
    report(as_json, summary, *table(summary_rows(summary)), verdict)
    raise typer.Exit(int(summary["failed"] > 0))
