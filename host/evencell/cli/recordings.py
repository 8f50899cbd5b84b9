"""export, report and lead-up."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evencell.cli.options import (
    AsJson,
    Image,
    PortName,
    RecordedBoardName,
    Skip,
    check_positive,
    connect,
    option,
    out_option,
    report,
    switch,
    table,
)
from evencell.errors import InputError

if TYPE_CHECKING:
    from evencell.recording.reader import Reader, RecordedBoard

commands = typer.Typer()
RecordingPath = Annotated[Path, typer.Argument(metavar="FILE", help="What `monitor --record` wrote.")]
Duration = Annotated[float | None, option("--duration", "S", "Take only this many seconds.")]
_LEAD_UP_ROWS = 20


def _select(
    recording: "Reader", board: str | None, skip_s: float, duration_s: float | None, out: Path
) -> "tuple[list[RecordedBoard], float, float]":
    """The boards, and the first and last Unix time."""
    check_positive(skip_s or None, "--skip")
    check_positive(duration_s, "--duration")
    if out.exists() and out.samefile(recording.path):
        raise InputError(f"{out} is the recording itself; choose another name.")
    every = recording.at_least_one_board()
    start_s = min(each.start_utc_s for each in every) + skip_s
    end_s = start_s + (duration_s or math.inf)
    chosen = [recording.board(board)] if board else every
    chosen = [each for each in chosen if next(recording.blocks(each.serial, start_s, end_s), None)]
    if not chosen:
        raise InputError(f"{recording.path} has no frames in that span; change --skip or --duration.")
    return chosen, start_s if skip_s else 0, end_s


@commands.command()
def export(
    file: RecordingPath,
    out: Annotated[Path | None, out_option("A .csv or .parquet. Default: FILE as .csv.")] = None,
    board: RecordedBoardName = None,
    events: Annotated[bool, switch("--events", "The events in place of the frames.")] = False,
    skip: Skip = 0,
    duration: Duration = None,
    as_json: AsJson = False,
) -> None:
    """Write a recording as CSV or Parquet."""
    from evencell.recording.export import write_table
    from evencell.recording.reader import Reader
    from evencell.recording.tables import event_table, frame_table

    with Reader(file) as recording:
        out = out or file.with_suffix(".events.csv" if events else ".csv")
        boards, start_s, end_s = _select(recording, board, skip, duration, out)
        if events:
            data = event_table(recording.events(boards[0].serial if board else None, start_s, end_s))
        else:
            descriptions = [about for each in boards for about in recording.descriptions(each.serial)]
            # Up to now only, as the file may still be growing.
            spans = [(each.serial, min(end_s, each.end_utc_s)) for each in boards]
            blocks = (
                (serial, b) for serial, last_s in spans for b in recording.blocks(serial, start_s, last_s)
            )
            data = frame_table(descriptions, blocks)
        rows = write_table(data, out)
    document = {
        "written": [str(out)],
        "rows": rows,
        "columns": list(data.kinds),
        "boards": [b.serial for b in boards],
    }
    report(as_json, document, f"Wrote {rows} {'events' if events else 'frames'} to {out}.")


@commands.command("report")
def make_report(
    file: RecordingPath,
    out: Annotated[Path | None, out_option("Default: FILE as .html.")] = None,
    board: RecordedBoardName = None,
    capacity_mah: Annotated[
        float | None, option("--capacity-mah", "MAH", "A cell's capacity, to give estimated charge in mAh.")
    ] = None,
    skip: Skip = 0,
    duration: Duration = None,
    as_json: AsJson = False,
) -> None:
    """Sum up a recording on one HTML page. It shows convergence, charge moved, faults and the weakest cell."""
    from evencell.files import replacing
    from evencell.recording.findings import examine
    from evencell.recording.reader import Reader
    from evencell.recording.report import headlines, render_report

    check_positive(capacity_mah, "--capacity-mah")
    with Reader(file) as recording:
        out = out or file.with_suffix(".html")
        if out.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"A report is a web page; end the name {out} in .html.")
        boards, start_s, end_s = _select(recording, board, skip, duration, out)
        findings = [examine(recording, each, start_s, end_s, capacity_mah) for each in boards]
        with replacing(out) as partial:
            partial.write_text(render_report(recording, findings), encoding="utf-8")
    lines = []
    for each in findings:
        lines += [f"{each.label}: {' '.join(headlines(each))}", *(f"  {fact}" for fact in each.evidence)]
    document = {"written": [str(out)], "boards": [asdict(each) for each in findings]}
    report(as_json, document, *lines, f"Wrote {out}.")


@commands.command("lead-up")
def lead_up(
    port: PortName = None,
    out: Annotated[Path | None, out_option("Save every frame as .csv or .parquet.")] = None,
    image: Image = None,
    as_json: AsJson = False,
) -> None:
    """Fetch the seconds before a board's last fault."""
    from evencell.device.lead_up import fetch_lead_up
    from evencell.monitor.lines import sample_record
    from evencell.recording.export import check_table_path, write_table
    from evencell.recording.tables import lead_up_table

    if out:
        check_table_path(out)
    with connect(port, image) as board:
        kept = fetch_lead_up(board)
    if kept is None or not kept.samples:
        nothing: dict[str, object] = {"faults": [], "fault_time_s": None, "samples": [], "written": []}
        report(as_json, nothing, "This board has kept no fault.")
        return
    lines = [f"FAULT {fault.name}: {fault.message}" for fault in kept.faults]
    span_s = kept.fault_time_s - kept.samples[0].time_s
    lines.append(
        f"It came {kept.fault_time_s:.2f} s after a boot. {len(kept.samples)} frames cover the {span_s:.1f} s before."
    )
    if out:
        write_table(lead_up_table(board.description, kept), out)
        lines.append(f"Wrote them to {out}.")
    else:
        rows = [["TIME", "STATE", "GATES", "CELLS (V)", "C", *kept.samples[0].extras]]
        for sample in kept.samples[-_LEAD_UP_ROWS:]:
            cells = " ".join(f"{volts:.3f}" for volts in sample.cell_v) if sample.valid else "no reading"
            when, gates = f"{sample.time_s - kept.fault_time_s:+.2f} s", "on" if sample.gates_on else "off"
            readings = map(
                str, ["-" if sample.temperature_c is None else sample.temperature_c, *sample.extras.values()]
            )
            rows.append([when, sample.state, gates, cells, *readings])
        lines += [*table(rows), "--out FILE saves them all."]
    samples = [sample_record(board.description, sample) for sample in kept.samples]
    document = {
        "faults": list(map(asdict, kept.faults)),
        "fault_time_s": kept.fault_time_s,
        "samples": samples,
        "written": [str(out)] if out else [],
    }
    report(as_json, document, *lines)
