"""inspect."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from evencell.cli import reading
from evencell.cli.options import AsJson, option, plot_option, report, table, with_options
from evencell.errors import InputError

commands = typer.Typer()
_MOST_NOTES = 20


@commands.command()
@with_options(reading.CAPTURE_OPTIONS)
def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, text, VCD, .sr or SPICE raw; may be packed.")
    ],
    out: Annotated[list[Path] | None, plot_option("Write .svg, .png, .csv or .vcd. Repeatable.")] = None,
    channel: Annotated[
        list[str] | None, option("--channel -c", "NAME", "Only these channels. Repeatable.")
    ] = None,
    pair: Annotated[
        list[str] | None, option("--pair", "A,B", "Measure the dead time between these. Repeatable.")
    ] = None,
    window: reading.Window = None,
    threshold: reading.Threshold = None,
    glitch_ns: reading.GlitchNs = 0,
    as_json: AsJson = False,
    **how_to_read: Any,
) -> None:
    """Measure a capture. It may be from an oscilloscope, a logic analyser or a simulator."""
    from dataclasses import replace

    from evencell.waveforms.capture import cut
    from evencell.waveforms.export import CAPTURES, check_output, write_capture
    from evencell.waveforms.measure import measure
    from evencell.waveforms.read import read_capture

    pairs = [(text.partition(",")[0].strip(), text.partition(",")[2].strip()) for text in pair or []]
    if not all(one and other and one != other for one, other in pairs):
        raise InputError("--pair needs two channels with a comma between, such as CH1,CH2.")
    if not math.isfinite(threshold or 0) or not 0 <= glitch_ns < math.inf:
        raise InputError("--threshold must be a number, and --glitch-ns one from 0 up.")
    for path in out or []:
        check_output(path, CAPTURES, [file])
    window_s = reading.parse_window(window)
    capture = read_capture(file, reading.read_options(**how_to_read))
    if channel:
        capture = replace(capture, channels=tuple(map(capture.channel, channel)))
    if (window_s or pairs or glitch_ns) and not capture.timed:
        raise InputError(f"{file} has no time base for --window, --pair or --glitch-ns; give --sample-rate.")
    if window_s:
        capture = cut(capture, *window_s)
    document = measure(capture, pairs, threshold, glitch_ns / 1e9)
    for path in out or []:
        write_capture(capture, path)
    document["written"] = [str(path) for path in out or []]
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
