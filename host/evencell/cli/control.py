"""status, start, stop, clear, set and calibrate."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from evencell.cli.options import AsJson, Image, PortName, connect, option, parse_volts, report, switch, table
from evencell.errors import InputError

if TYPE_CHECKING:
    from evencell.device.board import Board

commands = typer.Typer()


def _report_state(board: "Board", as_json: bool, faults_fail: bool = True) -> None:
    from evencell.monitor.lines import sample_record, status_line

    sample = board.settled_sample()
    report(as_json, sample_record(board.description, sample), status_line(board.description, sample))
    raise typer.Exit(1 if sample.faults and faults_fail else 0)


@commands.command()
def status(port: PortName = None, image: Image = None, as_json: AsJson = False) -> None:
    """Show a board's state, cells and fault history. With --json, its settings too."""
    from evencell.device.faults import describe_fault
    from evencell.monitor.lines import sample_record

    with connect(port, image) as board:
        sample = board.settled_sample()
        history = [
            asdict(describe_fault(code, cell)) | {"uptime_s": uptime_s, "times": times}
            for code, cell, uptime_s, times in board.command("history")["faults"]
        ]
    about = board.description
    marks = [name for name in ("stopped", "forced", "injected") if getattr(sample, name)]
    rows = [
        ["Board", f"{about.board} on {board.port.name}, serial {about.serial}"],
        *([["Name", about.name]] if about.name else []),
        ["Firmware", f"{about.firmware}, build {board.details['build']}, up {sample.time_s:.0f} s"],
        *([["Mode", "BENCH: this board must have no power stage"]] if about.bench else []),
        ["State", ", ".join([sample.state, *marks])],
    ]
    if sample.valid:
        cells = enumerate(zip(sample.cell_v, sample.flow, strict=True), start=1)
        rows += [[f"Cell {number}", f"{volts:.3f} V  {flow}"] for number, (volts, flow) in cells]
        rows += [["Spread", f"{sample.spread_v * 1000:.0f} mV"], ["Temperature", f"{sample.temperature_c} C"]]
        rows += [[name, str(value)] for name, value in sample.extras.items()]
    else:
        rows.append(["Cells", "no reading"])
    rows += [["FAULT", f"{fault.name}: {fault.message}"] for fault in sample.faults]
    rows += [
        ["History", f"{e['message']} ({e['times']}x, last {e['uptime_s']} s after a boot)"] for e in history
    ]
    if history:
        rows.append(["", "`evencell lead-up` fetches the seconds before the last fault."])
    own = {"build": board.details["build"], "history": history}
    document = asdict(about) | sample_record(about, sample) | own
    report(as_json, document, *table(rows))
    raise typer.Exit(1 if sample.faults else 0)


@commands.command()
def start(
    port: PortName = None,
    force: Annotated[bool, switch("--force", "Switch whatever the spread; protections stay on.")] = False,
    image: Image = None,
    as_json: AsJson = False,
) -> None:
    """Let the board balance."""
    with connect(port, image) as board:
        board.command("start", force=force)
        _report_state(board, as_json)


@commands.command()
def stop(port: PortName = None, image: Image = None, as_json: AsJson = False) -> None:
    """Turn the gates off until `start` or a restart."""
    with connect(port, image) as board:
        board.command("stop")
        _report_state(board, as_json, faults_fail=False)


@commands.command()
def clear(port: PortName = None, image: Image = None, as_json: AsJson = False) -> None:
    """Clear latched faults. One whose cause remains comes back."""
    with connect(port, image) as board:
        board.command("clear")
        # A master passes it on to its slaves, which takes a moment.
        board.wait_for(lambda sample: not sample.faults or sample.state == "fault", 1)
        _report_state(board, as_json)


@commands.command("set")
def set_settings(
    assignments: Annotated[
        list[str] | None, typer.Argument(metavar="KEY=VALUE", help="Leave them out to list the settings.")
    ] = None,
    port: PortName = None,
    reset: Annotated[bool, switch("--reset", "Go back to the flashed profile's values.")] = False,
    image: Image = None,
    as_json: AsJson = False,
) -> None:
    """Change settings on a running board, or list them."""
    from evencell.device.link import Refused
    from evencell.profiles.load import parse_settings

    values = parse_settings(assignments or [])
    if reset and values:
        raise InputError("--reset takes no values; reset first, then set them.")
    with connect(port, image) as board:
        try:
            settings = dict(sorted(board.command("set", values=values, reset=reset)["settings"].items()))
        except Refused as error:
            raise InputError(f"Nothing was changed: {error.reason}.") from error
    report(as_json, {"settings": settings}, *table([[key, str(value)] for key, value in settings.items()]))


@commands.command()
def calibrate(
    port: PortName = None,
    cells: Annotated[
        str | None, option("--cells", "V,V,...", "Each cell by your meter, from the negative end.")
    ] = None,
    aux: Annotated[str | None, option("--aux", "V", "The bus or auxiliary battery by your meter.")] = None,
    second_point: Annotated[
        bool, switch("--second-point", "Fit offsets too, through this and the last measurement.")
    ] = False,
    reset: Annotated[bool, switch("--reset", "Forget the calibration.")] = False,
    image: Image = None,
    as_json: AsJson = False,
) -> None:
    """Correct the readings against a meter. With no values, list each channel's gain and offset."""
    from evencell.device import calibrate as fitting

    if (reset and cells) or (not cells and (aux or second_point)):
        raise InputError("Give --cells (with --aux or --second-point if you like), or --reset alone.")
    with connect(port, image) as board:
        if cells:
            cell_v = parse_volts(cells, "--cells", board.description.cell_count)
            fitting.calibrate(board, cell_v, parse_volts(aux, "--aux", 1) if aux else [], second_point)
        elif reset:
            fitting.reset_calibration(board)
        stored = board.command("calibration")
    names, record = fitting.channel_names(board, stored), stored["calibration"]
    gains, offsets = [ppm / 1e6 for ppm in record["gain_ppm"]], record["offset_mv"]
    rows = [[name, f"{g:.6f}", f"{mv:+d} mV"] for name, g, mv in zip(names, gains, offsets, strict=True)]
    document = {"channels": names, "gain": gains, "offset_mv": offsets}
    report(as_json, document, *table([["CHANNEL", "GAIN", "OFFSET"], *rows]))
