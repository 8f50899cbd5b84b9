"""boards, ports, build, flash and fetch-image."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from evencell.cli.options import AsJson, Bench, BoardName, Firmware, Image, Overrides, PortName, report, table
from evencell.errors import InputError

commands = typer.Typer()


@commands.command()
def boards(as_json: AsJson = False) -> None:
    """List the shipped profiles."""
    from evencell.profiles.load import load_profile, shipped_names
    from evencell.shipped_files import BOARDS

    entries = [
        {
            "name": name,
            "converter": profile.converter,
            "cells": profile.cells.count,
            "chemistry": profile.cells.chemistry,
            "summary": profile.summary,
            "path": str(BOARDS / f"{name}.toml"),
        }
        for name in shipped_names()
        for profile in [load_profile(name)]
    ]
    columns = ["name", "cells", "chemistry", "summary"]
    rows = [[str(entry[column]) for column in columns] for entry in entries]
    report(as_json, entries, *table([[column.upper() for column in columns], *rows]))


@commands.command()
def ports(as_json: AsJson = False) -> None:
    """List the attached boards."""
    from evencell.device.ports import attached_boards

    found = attached_boards()
    lines = table([["PORT", "SERIAL", "PRODUCT"], *([b.port, b.serial, b.product] for b in found)])
    nothing = "No Pico with MicroPython is attached. Without one, try --port virtual:zcs."
    report(as_json, [asdict(board) for board in found], *(lines if found else [nothing]))


@commands.command()
def build(
    board: BoardName,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the files go.")],
    bench: Bench = False,
    overrides: Overrides = None,
    firmware: Firmware = None,
    as_json: AsJson = False,
) -> None:
    """Write the files exactly as they go on the board."""
    from evencell.profiles import build as builder
    from evencell.profiles.load import load_profile

    image = builder.build(builder.Recipe(load_profile(board, overrides or []), bench, firmware))
    try:
        if (out / builder.MAIN_FILE).exists() and not (out / builder.CONFIG_FILE).exists():
            raise InputError(f"{out} holds a main.py that is not from a build; choose another folder.")
        for name, data in image.files.items():
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            (out / name).write_bytes(data)
    except OSError as error:
        raise InputError(f"Cannot write to {out} ({error.strerror}); choose another folder.") from error
    size = sum(map(len, image.files.values()))
    document = {"build": image.id, "out": str(out), "files": list(image.files), "bytes": size, "bench": bench}
    report(
        as_json,
        document,
        f"Wrote {len(image.files)} files ({size / 1024:.0f} KiB) to {out}: build {image.id}.",
    )


@commands.command()
def flash(
    board: BoardName,
    port: PortName = None,
    bench: Bench = False,
    overrides: Overrides = None,
    firmware: Firmware = None,
    image: Image = None,
    as_json: AsJson = False,
) -> None:
    """Install the firmware and a profile, verify them, and restart the board."""
    from evencell.cli.progress import flash_with_progress
    from evencell.device.ports import open_port
    from evencell.monitor.lines import status_line
    from evencell.profiles.build import Recipe
    from evencell.profiles.load import load_profile

    recipe = Recipe(load_profile(board, overrides or []), bench, firmware)
    with open_port(port, like=recipe, blank=True, image=image) as opened:
        flashed = flash_with_progress(opened, recipe)
        sample = flashed.board.settled_sample()
    document = {
        "board": recipe.profile.name,
        "port": opened.name,
        "build": flashed.build,
        "bench": bench,
        "files": flashed.files,
        "sent": flashed.sent,
        "sent_bytes": flashed.sent_bytes,
        "moved_main_to": flashed.moved_main_to,
        "state": sample.state,
        "faults": [asdict(fault) for fault in sample.faults],
    }
    report(
        as_json,
        document,
        f"Flashed {recipe.profile.name} to {opened.name}: {len(flashed.sent)} of {flashed.files} files sent,"
        f" all verified; build {flashed.build} answers.",
        *([f"The board's own main.py is now {flashed.moved_main_to}."] if flashed.moved_main_to else []),
        status_line(flashed.board.description, sample),
    )


@commands.command()
def fetch_image(as_json: AsJson = False) -> None:
    """Download the official MicroPython image, for emulator ports."""
    from evencell.sim.emulator.image import download_image

    path = download_image()
    report(as_json, {"path": str(path)}, f"The image is in {path}, and its SHA-256 is right.")
