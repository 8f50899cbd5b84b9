"""inspect."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from evencell.cli import reading
from evencell.cli.options import AsJson, report, table
from evencell.errors import InputError

commands = typer.Typer()
_MOST_NOTES = 20


@commands.command()
def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, text, VCD, .sr or SPICE raw; may be packed.")
    ],
    out: Annotated[
        list[Path] | None,
        typer.Option(
            "--plot", "--out", "-o", metavar="FILE", help="Write .svg, .png, .csv or .vcd. Repeatable."
        ),
    ] = None,
    channel: Annotated[
        list[str] | None,
        typer.Option("--channel", "-c", metavar="NAME", help="Only these channels. Repeatable."),
    ] = None,
    pair: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Measure the dead time between these. Repeatable.")
    ] = None,
    window: reading.Window = None,
    threshold: reading.Threshold = None,
    glitch_ns: reading.GlitchNs = 0,
    sample_rate: reading.SampleRate = None,
    time_unit: reading.TimeUnit = None,
    time_column: reading.TimeColumn = None,
    run: reading.Run = None,
    skip_bad_rows: reading.SkipBadRows = False,
    encoding: reading.Encoding = None,
    separator: reading.Separator = None,
    decimal: reading.Decimal = None,
    date_order: reading.DateOrder = None,
    member: reading.Member = None,
    as_json: AsJson = False,
) -> None:
    """Read a capture from an oscilloscope, a logic analyser or a simulator, and measure it."""
    from dataclasses import replace

    from evencell.waveforms.capture import cut
    from evencell.waveforms.export import CAPTURES, check_output, write_capture
    from evencell.waveforms.measure import measure
    from evencell.waveforms.options import ReadOptions
    from evencell.waveforms.read import read_capture

    pairs = [(text.partition(",")[0].strip(), text.partition(",")[2].strip()) for text in pair or []]
    if not all(one and other and one != other for one, other in pairs):
        raise InputError("--pair needs two channels with a comma between, such as CH1,CH2.")
    if not math.isfinite(threshold or 0) or not 0 <= glitch_ns < math.inf:
        raise InputError("--threshold must be a number, and --glitch-ns one from 0 up.")
    for path in out or []:
        check_output(path, CAPTURES, [file])
    window_s, rate_hz = reading.parse_window(window), reading.parse_rate(sample_rate)
    options = ReadOptions(
        encoding, separator, decimal, date_order, member, rate_hz, time_unit, time_column, run, skip_bad_rows
    )
    capture = read_capture(file, options)
    if channel:
        capture = replace(capture, channels=tuple(map(capture.channel, channel)))
    if (window_s or pairs or glitch_ns) and not capture.timed:
        raise InputError(f"{file} has no time base for --window, --pair or --glitch-ns; give --sample-rate.")
    if window_s:
        capture = cut(capture, *window_s)
    document = measure(capture, pairs, threshold, glitch_ns / 1e9)
    for path in out or []:
        write_capture(capture, path)
    report(as_json, document, *_describe(document), *(f"Wrote {path}." for path in out or []))


def _describe(document: dict[str, Any]) -> list[str]:
    from evencell.quantities import instant, spell

    heading = f"{document['file']}: {document['format']}, {document['samples']:,} samples"
    if rate_hz := document["sample_rate_hz"]:
        heading += f" at {spell(rate_hz, 'Hz', 5)}"
    if document["start_s"] is not None:
        heading += f", from {instant(document['start_s'])} to {instant(document['end_s'])}"
    if document["origin"]:
        heading += f" after {document['origin']}"
    rows = [["Channel", "Unit", "Min", "Max", "Peak", "Mean", "RMS", "Edges", "Frequency", "Duty", "Lag"]]
    for c in document["channels"]:
        lags = c["phase_deg"] is not None and c["phase_to"] != c["name"]
        rows.append(
            [
                c["name"],
                c["unit"],
                *(spell(c[key], c["unit"]) for key in ("min", "max", "peak", "mean", "rms")),
                "" if c["edges"] is None else str(c["edges"]),
                spell(c["frequency_hz"], "Hz", 5) if c["frequency_hz"] else "",
                "" if c["duty"] is None else f"{100 * c['duty']:.1f} %",
                f"{c['phase_deg']:.1f}° after {c['phase_to']}" if lags else "",
            ]
        )
    deads = [["Dead time", "Least", "Median", "Most", "Count", "Least at", ""]]
    for d in document["dead_times"]:
        times = [spell(d[key], "s") for key in ("min_s", "median_s", "max_s")]
        overlap = "OVERLAP" if d["min_s"] < 0 else ""
        deads.append(
            [f"{d['off']} off to {d['on']} on", *times, str(d["count"]), instant(d["min_at_s"]), overlap]
        )
    notes = [f"Note: {note}" for note in document["notes"][:_MOST_NOTES]]
    if (more := len(document["notes"]) - _MOST_NOTES) > 0:
        notes.append(f"--json lists {more} more note(s).")
    blocks = [[heading], table(rows), table(deads) if deads[1:] else [], notes]
    return [line for block in blocks if block for line in ("", *block)][1:]
