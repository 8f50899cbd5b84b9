"""Writes a build for other tools to install: as a folder, or as one UF2 image with the interpreter."""

import contextlib
import json
import os
import re
from pathlib import Path

from littlefs import LittleFSError

from evencell.errors import InputError
from evencell.files import read_bytes
from evencell.profiles.build import CONFIG_FILE, MAIN_FILE, Build
from evencell.profiles.chips import RP2040, chip_of
from evencell.profiles.common import Profile
from evencell.profiles.uf2 import SECTOR_BYTES, read_interpreter
from evencell.sim.emulator.image import find_or_download_image
from evencell.sim.filesystem import make_filesystem

_MOST_CONFIG_BYTES = 64 * 1024


def write_folder(built: Build, out: Path) -> None:
    if os.path.exists(out / MAIN_FILE) and not os.path.exists(out / CONFIG_FILE):
        raise InputError(f"{out} holds a main.py that is not from a build; choose another folder.")
    stale = _modules_in(out) - built.files.keys()
    for name, data in built.files.items():
        _write(out / name, data, out)
    for name in stale:
        with contextlib.suppress(OSError):
            (out / name).unlink()


def _modules_in(folder: Path) -> set[str]:
    """Those of an earlier build, which may have been for another converter."""
    try:
        names = json.loads(read_bytes(folder / CONFIG_FILE, _MOST_CONFIG_BYTES))["files"]
        return {name for name in names if re.fullmatch(r"balancer(/\w+)+\.mpy", name)}
    except (InputError, ValueError, KeyError, TypeError, RecursionError):
        return set()


def write_uf2(built: Build, profile: Profile, out: Path, image: Path | None) -> Path:
    """`out` is the file, or the folder for it."""
    if chip_of(profile) != RP2040:
        raise InputError(f"An {chip_of(profile).title} takes no UF2 image; use `evencell flash`.")
    image = find_or_download_image(image)
    interpreter = read_interpreter(image)
    try:
        filesystem = make_filesystem(built.files, interpreter.filesystem_bytes // SECTOR_BYTES)
    except LittleFSError:
        raise InputError(f"The firmware does not fit the filesystem of {image}; use another image.") from None
    path = out if out.suffix.lower() == ".uf2" else out / (re.sub(r"[^\w-]", "_", profile.name) + ".uf2")
    if os.path.exists(path) and path.samefile(image):
        raise InputError(f"{path} is the MicroPython image itself; choose another name.")
    _write(path, interpreter.with_filesystem(filesystem), out)
    return path


def _write(path: Path, data: bytes, out: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    except OSError as error:
        raise InputError(f"Cannot write to {out} ({error.strerror}); choose another folder.") from error
