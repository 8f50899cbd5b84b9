"""The part of `simulate` that compares boards: its options and its report."""

import os
import sys
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evencell.cli.options import check_positive, option, plot_option, refuse, report, table
from evencell.cli.reading import TABLE_OPTIONS, text_option
from evencell.errors import InputError

if TYPE_CHECKING:
    from evencell.studies.comparison.fit import Entrant
    from evencell.studies.comparison.outcome import Outcome, Refusal, Trial

_TARGET_MV = 30
_BLEED_MA = 100
_ENDINGS = {
    "timed out": "ran out of board time before it, or the load, had finished; raise --duration.",
    "empty or full": "was stopped when a cell ran empty or full.",
}


def _number(flag: str, metavar: str, text: str) -> tuple[Any, None]:
    return Annotated[float | None, option(flag, metavar, text)], None


OPTIONS = {
    **text_option("--capacity-mah", "MAH,...", "Of the real cells: one, or one each."),
    "target_mv": _number("--target-mv", "MV", f"The spread that counts as balanced; default {_TARGET_MV}."),
    "bleed_ma": _number("--bleed-ma", "MA", f"The baseline's current; default {_BLEED_MA}."),
    "plot": (Annotated[Path | None, plot_option("Save a picture, as .png or .svg.")], None),
    **text_option("--load", "A|FILE", "Amperes, or a table of time and current. Positive discharges."),
    "load_scale": _number("--load-scale", "X", "Multiplies the load; -1 turns its sign."),
    **text_option("--current", "COLUMN", "The load's column: a heading, or #N."),
    **TABLE_OPTIONS,
}


def compare_boards(
    boards: list[str],
    cells: str | None,
    duration_s: float,
    overrides: list[str],
    firmware: Path | None,
    as_json: bool,
    *,
    capacity_mah: str | None,
    target_mv: float | None,
    bleed_ma: float | None,
    plot: Path | None,
    load: str | None,
    load_scale: float | None,
    **how_to_read: Any,
) -> None:
    from evencell.replay.log import LogOptions
    from evencell.studies.comparison.fit import enter
    from evencell.studies.comparison.load import make_load
    from evencell.studies.comparison.outcome import Trial
    from evencell.studies.comparison.pack import Pack

    check_positive(target_mv, "--target-mv")
    check_positive(bleed_ma, "--bleed-ma")
    if load is None:
        of_load = {f"--{name.replace('_', '-')}": value for name, value in how_to_read.items()}
        refuse({"--load-scale": load_scale} | of_load, "only goes with --load")
    if plot:
        _check_plot_path(plot)
    entrants = enter(boards, overrides)
    pack = Pack.like(
        entrants[0].profile, _numbers(cells, "--cells"), _numbers(capacity_mah, "--capacity-mah")
    )
    drawn = make_load(load, 1 if load_scale is None else load_scale, LogOptions(**how_to_read))
    trial = Trial(pack, drawn, (target_mv or _TARGET_MV) / 1000, duration_s, firmware)
    _run_and_report(entrants, trial, bleed_ma or _BLEED_MA, plot, as_json)


def _numbers(text: str | None, flag: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} needs numbers with commas between and a decimal point.") from None


def _check_plot_path(path: Path) -> None:
    """Before the runs are spent on it."""
    if path.suffix.lower() not in (".png", ".svg") or os.path.isdir(path):
        raise InputError(f"--plot cannot write {path}; give a file's name that ends in .png or .svg.")
    if not os.path.isdir(path.parent):
        raise InputError(f"The folder {path.parent} does not exist; create it or choose another.")
    if find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib; install evencell with its [plot] extra.")


def _run_and_report(
    entrants: list["Entrant"], trial: "Trial", bleed_ma: float, plot_path: Path | None, as_json: bool
) -> None:
    from evencell.files import replacing
    from evencell.studies.comparison import words
    from evencell.studies.comparison.outcome import Outcome, Refusal, baseline, compare
    from evencell.studies.comparison.plot import plot
    from evencell.text import printable

    results = []
    for result in compare(entrants, trial):
        results.append(result)
        if sys.stderr.isatty():
            print(f"{len(results)} of {len(entrants)}: {printable(result.board)}", file=sys.stderr)
    outcomes = [result for result in results if isinstance(result, Outcome)]
    refusals = [result for result in results if isinstance(result, Refusal)]
    if not outcomes:
        raise InputError(f"No board can serve this pack. {refusals[0].board}: {refusals[0].reason}.")
    rows = [*outcomes, baseline(trial, bleed_ma / 1000)]
    document = {
        "pack": asdict(trial.pack),
        "load": trial.load.summary,
        "notes": trial.load.notes,
        "target_v": trial.target_v,
        "boards": [asdict(outcome) for outcome in outcomes],
        "baseline": asdict(rows[-1]),
        "left_out": [asdict(refusal) for refusal in refusals],
        "written": [str(plot_path)] if plot_path else [],
    }
    cells = [[words.label(row), *words.figures(row).values()] for row in rows]
    lines = table([["Board", *words.figures(rows[0])], *cells])
    notes = [words.OWN_CELLS_ONLY] * any("*" in row[1] for row in cells)
    notes += [*_remarks(rows, refusals), *trial.load.notes]
    if plot_path:
        with replacing(plot_path) as partial:
            partial.write_bytes(plot(trial, rows, plot_path.suffix.lower()[1:]))
        notes.append(f"Wrote {plot_path}.")
    report(as_json, document, f"{words.title(trial)}:", "", *lines, *[""] * bool(notes), *notes)
    raise typer.Exit(1 if any(outcome.faults for outcome in outcomes) else 0)


def _remarks(rows: list["Outcome"], refusals: list["Refusal"]) -> list[str]:
    remarks = []
    for row in rows:
        remarks += [f"{row.board}: FAULT {fault.name}: {fault.message}" for fault in row.faults]
        if row.ending in _ENDINGS:
            remarks.append(f"{row.board} {_ENDINGS[row.ending]}")
        elif row.time_to_balance_s is None and not row.faults:
            remarks.append(f"{row.board} idles above the target; see its start and stop thresholds.")
    return remarks + [f"{refusal.board} cannot serve this pack: {refusal.reason}." for refusal in refusals]
