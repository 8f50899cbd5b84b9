"""compare."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evencell.cli import reading
from evencell.cli.options import (
    AsJson,
    Image,
    Module,
    Overrides,
    board_option,
    option,
    parse_volts,
    plot_option,
    report,
    with_options,
)
from evencell.errors import InputError

if TYPE_CHECKING:
    from evencell.profiles.common import Profile

commands = typer.Typer()
_PORT = re.compile(r"board|(virtual|emulator):.+|[a-z0-9]+://.+|COM\d+|/dev/(tty|cu\.|serial/|pts/).+")
Names = list[str] | None


@commands.command()
@with_options(reading.CAPTURE_OPTIONS)
def compare(
    a: Annotated[
        str, typer.Argument(metavar="A", help="What was measured: a file, a port, `board` or model:BOARD.")
    ],
    b: Annotated[str, typer.Argument(metavar="B", help="The reference, of any of those kinds.")],
    board: Annotated[str | None, board_option("The profile whose dead time A must keep.")] = None,
    mapping: Annotated[
        Names, option("--map", "IN_A=IN_B", "Compare only these channels. Repeatable.")
    ] = None,
    plot: Annotated[list[Path] | None, plot_option("Write the overlay: .svg, .png. Repeatable.")] = None,
    tolerance_pct: Annotated[
        float, option("--tolerance-pct", "PCT", "The band, as a share of B's span.")
    ] = 5,
    tolerance: Annotated[
        float | None, option("--tolerance", "X", "The band in volts or amperes instead.")
    ] = None,
    edge_tolerance_ns: Annotated[
        float | None, option("--edge-tolerance-ns", "NS", "Default: a sample of each side, and at least 20.")
    ] = None,
    scale: Annotated[
        Names, option("--scale", "NAME=X|auto|none", "Multiply a channel of A. Default: powers of ten.")
    ] = None,
    offset: Annotated[str | None, option("--offset", "TIME", "Move B by this, instead of aligning.")] = None,
    clock_ppm: Annotated[float, option("--clock-ppm", "PPM", "How far the two clocks may differ.")] = 100,
    smooth_ns: Annotated[
        float, option("--smooth-ns", "NS", "Average analog signals over this, against ringing.")
    ] = 0,
    analog: Annotated[Names, option("--analog", "NAME", "Judge this channel of A by the band.")] = None,
    digital: Annotated[Names, option("--digital", "NAME", "Judge this channel of A by its edges.")] = None,
    window: reading.Window = None,
    threshold: reading.Threshold = None,
    glitch_ns: reading.GlitchNs = 0,
    module: Module = 1,
    tank: Annotated[
        int | None, option("--tank", "N", "The model's tank or winding whose current is current_a.")
    ] = None,
    cells: Annotated[str | None, option("--cells", "V,V,...", "The model's cell voltages.")] = None,
    overrides: Overrides = None,
    image: Image = None,
    as_json: AsJson = False,
    **how_to_read: Any,
) -> None:
    """Align two captures and name their first difference. The exit status is 1 if there is one."""
    from evencell.waveforms.compare import compare as compare_captures
    from evencell.waveforms.export import PICTURES, check_output, write_figure
    from evencell.waveforms.figure import overlay_figure
    from evencell.waveforms.options import CompareOptions
    from evencell.waveforms.read import read_capture

    scale = scale or []
    options = CompareOptions(
        mapping=dict(map(_split_mapping, mapping or [])),
        tolerance_pct=tolerance_pct,
        tolerance=tolerance,
        edge_tolerance_ns=edge_tolerance_ns,
        offset_s=None if offset is None else reading.parse_seconds(offset, "--offset"),
        scale=dict(_split_scale(text) for text in scale if text not in ("auto", "none")),
        auto_scale="auto" in scale,
        probe_scale="none" not in scale,
        threshold_v=threshold,
        glitch_ns=glitch_ns,
        smooth_ns=smooth_ns,
        clock_ppm=clock_ppm,
        window_s=reading.parse_window(window),
        analog=tuple(analog or ()),
        digital=tuple(digital or ()),
    )
    read_options = reading.read_options(**how_to_read)
    for path in plot or []:
        check_output(path, PICTURES, [Path(a), Path(b)])
    kinds = {side: _kind(side) for side in (a, b)}
    implied = [
        m[1]
        for side in (a, b)
        if kinds[side] != "file" and (m := re.match(r"(?:model|virtual|emulator):([^,]+)", side))
    ]
    board = board or next(iter(implied), None)
    if (board is None and (overrides or "model" in kinds.values())) or (
        cells and "model" not in kinds.values()
    ):
        raise InputError(
            "The model and --set need a profile, and --cells needs the model; give model:BOARD or --board."
        )
    profile = _profile(board, overrides or [], None) if board else None

    # Files first: a bad one then costs no capture, and the model learns how long to run.
    captures = {side: read_capture(Path(side), read_options) for side in kinds if kinds[side] == "file"}
    for side in sorted(kinds.keys() - captures.keys(), key=lambda side: kinds[side] == "model"):
        from evencell.studies.live import board_capture, model_capture
        from evencell.studies.runs import HOLD_OVERRIDES

        if kinds[side] == "port":
            captures[side] = board_capture(None if side == "board" else side, module, image)
        else:
            held = _profile(
                side.partition(":")[2] or str(board), [*HOLD_OVERRIDES, *(overrides or [])], cells
            )
            longest_s = max((capture.end_s - capture.start_s for capture in captures.values()), default=0)
            captures[side] = model_capture(held, module, tank, longest_s)
    result = compare_captures(captures[a], captures[b], options, profile)
    for path in plot or []:
        write_figure(overlay_figure(result), path)
    document = result.document() | {"written": [str(path) for path in plot or []]}
    report(as_json, document, *result.lines(), *(f"Wrote {path}." for path in plot or []))
    raise typer.Exit(0 if result.passed else 1)


def _kind(side: str) -> str:
    if os.path.isfile(side):
        return "file"
    return "model" if side.partition(":")[0] == "model" else "port" if _PORT.fullmatch(side) else "file"


def _profile(board: str, overrides: list[str], cells: str | None) -> "Profile":
    from evencell.profiles.load import load_profile

    profile = load_profile(board, overrides)
    if cells is None:
        return profile
    return load_profile(
        board, [*overrides, f"simulation.cell_v={parse_volts(cells, '--cells', profile.cells.count)}"]
    )


def _split_mapping(text: str) -> tuple[str, str]:
    own, _, wanted = (part.strip() for part in text.partition("="))
    return own, wanted or own


def _split_scale(text: str) -> tuple[str, float]:
    name, _, factor = text.rpartition("=")
    try:
        if name:
            return name.strip(), float(factor)
    except ValueError:
        pass
    raise InputError(f"--scale needs auto, none, or a channel and a factor such as CH1=10, and not {text!r}.")
