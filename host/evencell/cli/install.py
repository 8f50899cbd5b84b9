"""boards, ports, name, build, flash and fetch-image."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from evencell.cli.options import (
    AsJson,
    Bench,
    BoardName,
    Firmware,
    Overrides,
    PortName,
    board_option,
    option,
    port_option,
    report,
    switch,
    table,
)
from evencell.errors import InputError

commands = typer.Typer()

PicoImage = Annotated[
    Path | None,
    option("--micropython-uf2", "FILE", "MicroPython for an RP2040. Default: the official Pico image."),
]
ProfileOnly = Annotated[
    bool, switch("--profile-only", "For a board that has the firmware from mip, or frozen in.")
]


@commands.command()
def boards(as_json: AsJson = False) -> None:
    """List the shipped profiles."""
    from evencell.profiles.load import shipped_names
    from evencell.profiles.system import load_board
    from evencell.shipped_files import BOARDS

    entries = [
        {
            "name": name,
            "converter": profile.converter,
            "cell_count": profile.cells.count,
            "chemistry": profile.cells.chemistry,
            "summary": profile.summary,
            "path": str(BOARDS / f"{name}.toml"),
        }
        for name in sorted([*shipped_names(), *shipped_names(systems=True)])
        for profile in [load_board(name)]
    ]
    columns = ["name", "cell_count", "chemistry", "summary"]
    rows = [[str(entry[column]) for column in columns] for entry in entries]
    report(as_json, entries, *table([["NAME", "CELLS", "CHEMISTRY", "SUMMARY"], *rows]))


@commands.command()
def ports(as_json: AsJson = False) -> None:
    """List the attached boards."""
    from evencell.device import dfu, discovery
    from evencell.device.names import load_names

    names = load_names()
    found = [asdict(board) | {"name": names.get(board.serial)} for board in discovery.all_boards()]
    columns = ["port", "serial", "name", "chip", "mode", "product"]
    rows = [[entry[column] or "-" for column in columns] for entry in found]
    lines = table([[column.upper() for column in columns], *rows])
    report(as_json, found, *(lines if found else [dfu.inaccessible() or discovery.nothing_attached()]))


@commands.command("name")
def name_board(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Leave it out to remove the board's name.")
    ] = None,
    port: PortName = None,
    as_json: AsJson = False,
) -> None:
    """Give a board a name. On USB, that then works as a --port."""
    from evencell.device.board import Board
    from evencell.device.names import check_name, set_name
    from evencell.device.ports import open_port

    if name is not None:
        check_name(name)
    with open_port(port) as opened:
        serial = opened.serial or str(Board(opened).details["serial"])
    set_name(serial, name)
    said = f"Board {serial} is now named {name}." if name else f"Board {serial} has no name now."
    report(as_json, {"serial": serial, "name": name}, said)


@commands.command()
def build(
    board: BoardName,
    out: Annotated[Path, option("--out -o", "PATH", "A folder, or a .uf2 file for one image.")],
    uf2: Annotated[bool, switch("--uf2", "Write one drag-and-drop image, with MicroPython.")] = False,
    bench: Bench = False,
    overrides: Overrides = None,
    firmware: Firmware = None,
    profile_only: ProfileOnly = False,
    image: PicoImage = None,
    as_json: AsJson = False,
) -> None:
    """Write the files exactly as they go on the board. Or one image of it all."""
    from evencell.device.export import write_folder, write_uf2
    from evencell.profiles import build as builder
    from evencell.profiles.load import load_profile

    recipe = builder.Recipe(load_profile(board, overrides or []), bench, firmware, profile_only)
    built = builder.build(recipe)
    size = sum(map(len, built.files.values()))
    if uf2 or out.suffix.lower() == ".uf2":
        written = write_uf2(built, recipe.profile, out, image)
        lines = [
            f"Wrote {written}: MicroPython and build {built.id}.",
            "Copied to a BOOTSEL drive, it replaces every file on the board, calibration included.",
        ]
    else:
        write_folder(built, written := out)
        lines = [f"Wrote {len(built.files)} files ({size / 1024:.0f} KiB) to {out}: build {built.id}."]
    document = {"board": recipe.profile.name, "build": built.id, "bench": bench, "files": list(built.files)}
    report(as_json, document | {"bytes": size, "written": [str(written)]}, *lines)


@commands.command()
def flash(
    board: Annotated[str | None, board_option()] = None,
    port: Annotated[
        list[str] | None,
        port_option("A port, drive, name or serial number. Repeatable. Default: the only board."),
    ] = None,
    every: Annotated[bool, switch("--all", "Every attached board, in parallel.")] = False,
    rollback: Annotated[bool, switch("--rollback", "Go back to the version before.")] = False,
    yes: Annotated[bool, switch("--yes -y", "Confirm another converter or gate pins.")] = False,
    name: Annotated[str | None, option("--name", "NAME", "Give the board this name.")] = None,
    bench: Bench = False,
    overrides: Overrides = None,
    firmware: Firmware = None,
    profile_only: ProfileOnly = False,
    in_place: Annotated[
        bool, switch("--in-place", "Overwrite the running version, where two do not fit.")
    ] = False,
    install_micropython: Annotated[
        bool, switch("--install-micropython", "Send a running board to its bootloader first.")
    ] = False,
    image: PicoImage = None,
    dfuse: Annotated[Path | None, option("--micropython-dfu", "FILE", "MicroPython for an STM32.")] = None,
    as_json: AsJson = False,
) -> None:
    """Install the firmware and a profile. A blank board gets MicroPython first."""
    from evencell.cli.flashing import flash_and_confirm, report_many, report_one
    from evencell.device.fleet import Job, choose_boards
    from evencell.device.names import check_name, set_name
    from evencell.profiles.build import Recipe
    from evencell.profiles.load import load_profile

    if rollback and any((board, bench, overrides, firmware, profile_only, in_place, install_micropython)):
        raise InputError("--rollback installs nothing new; leave out the options that say what to install.")
    if not rollback and board is None:
        raise InputError("flash needs a profile; add --board B (`evencell boards` lists them).")
    many = every or len(port or []) > 1
    if name is not None:
        check_name(name)
        if many:
            raise InputError("--name is for one board; name the others with `evencell name`.")
    recipe = (
        None if rollback else Recipe(load_profile(str(board), overrides or []), bench, firmware, profile_only)
    )
    job = Job(recipe, yes, in_place, install_micropython, image, dfuse)
    outcomes = flash_and_confirm(choose_boards(port or [], every), job)
    if name and not outcomes[0].error:
        set_name(outcomes[0].board.serial, name)
    if many:
        report_many(outcomes, as_json)
    else:
        report_one(outcomes[0], as_json)


@commands.command()
def fetch_image(as_json: AsJson = False) -> None:
    """Download the official MicroPython image. Blank Picos and emulator ports need it."""
    from evencell.sim.emulator.image import download_image

    path = download_image()
    report(as_json, {"path": str(path)}, f"The image is in {path}, and its SHA-256 is right.")
