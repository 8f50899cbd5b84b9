"""Installs the firmware: compile for the board, upload, verify, restart, and see it answer."""

import ast
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePosixPath

from evencell.device.board import Board
from evencell.device.ports import Port
from evencell.device.transport import Transport, raw_repl
from evencell.errors import BoardError
from evencell.profiles.build import ARCHS, CONFIG_FILE, MAIN_FILE, MPY_VERSION, Recipe, build

_CHUNK_BYTES = 2048
_FOREIGN_MAIN = "main-before-evencell"
_HELPERS = f"""
import hashlib, json, os, sys
def digests(names):
    found = {{}}
    for name in names:
        try:
            with open(name, 'rb') as file:
                found[name] = hashlib.sha256(file.read()).digest()
        except OSError:
            pass
    return found
def installed():
    try:
        with open({CONFIG_FILE!r}) as file:
            return json.load(file)['files']
    except (OSError, ValueError, KeyError):
        return None
"""

Progress = Callable[[int, int], None]  # bytes sent, and bytes to send


@dataclass(frozen=True)
class Flashed:
    board: Board
    build: str
    files: int
    sent: list[str]
    sent_bytes: int
    moved_main_to: str | None  # where another program's main.py went


def flash(port: Port, recipe: Recipe, progress: Progress = lambda sent, total: None) -> Flashed:
    with raw_repl(port) as transport:
        transport.exec(_HELPERS)
        image = build(recipe, _native_arch(transport, port))
        wanted = {name: hashlib.sha256(data).digest() for name, data in image.files.items()}
        present = _digests(transport, list(wanted))
        changed = [name for name in wanted if present.get(name) != wanted[name]]
        moved_main_to = None
        if changed:
            moved_main_to = _make_way(transport, wanted, present)
            changed = [name for name in changed if name != MAIN_FILE] + [MAIN_FILE]
            _upload(transport, {name: image.files[name] for name in changed}, wanted, progress)
        transport.exit_raw_repl()
        port.write(b"\x04")  # a soft reset keeps the USB connection

    board = Board(port, timeout_s=10)
    if board.details["build"] != image.id:
        raise BoardError(
            f"The board restarted into build {board.details['build']!r} and not {image.id};"
            " remove any boot.py or balancer/*.py that takes the firmware's place."
        )
    sent_bytes = sum(len(image.files[name]) for name in changed)
    return Flashed(board, image.id, len(image.files), changed, sent_bytes, moved_main_to)


def _native_arch(transport: Transport, port: Port) -> str | None:
    platform, machine, mpy = transport.eval(
        "(sys.platform, sys.implementation._machine, getattr(sys.implementation, '_mpy', 0))"
    )
    if platform != "rp2" or "RP2350" in machine:
        raise BoardError(f"{port.name} is {machine!r}, and this profile is for an RP2040; use a Pico.")
    arch = mpy >> 10 & 15
    if mpy & 0xFF != MPY_VERSION[0] or (arch and mpy >> 8 & 3 != MPY_VERSION[1]):
        raise BoardError(f"The MicroPython on {port.name} cannot load this firmware; install version 1.25.")
    return ARCHS[arch] if arch < len(ARCHS) else None


def _digests(transport: Transport, names: list[str]) -> dict[str, bytes]:
    return dict(ast.literal_eval(transport.exec(f"print(digests({names!r}))").decode()))


def _make_way(transport: Transport, wanted: dict[str, bytes], present: dict[str, bytes]) -> str | None:
    """Without main.py a half-installed board runs nothing, so it goes first and comes back last."""
    moved_to = None
    if MAIN_FILE in present:
        if present[MAIN_FILE] == wanted[MAIN_FILE] or b"balancer.app" in transport.fs_readfile(MAIN_FILE):
            transport.fs_rmfile(MAIN_FILE)
        else:
            moved_to = f"{_FOREIGN_MAIN}-{present[MAIN_FILE].hex()[:6]}.py"
            transport.exec(f"os.rename({MAIN_FILE!r}, {moved_to!r})")
    for name in transport.eval("installed()") or []:
        if name not in wanted and name.startswith("balancer/") and transport.fs_exists(name):
            transport.fs_rmfile(name)
    for folder in sorted({str(parent) for name in wanted for parent in PurePosixPath(name).parents[:-1]}):
        if not transport.fs_exists(folder):
            transport.fs_mkdir(folder)
    return moved_to


def _upload(
    transport: Transport, files: dict[str, bytes], wanted: dict[str, bytes], progress: Progress
) -> None:
    total, sent = sum(map(len, files.values())), 0
    staged_main = MAIN_FILE + ".new"
    targets = {staged_main if name == MAIN_FILE else name: name for name in files}
    for target, name in targets.items():
        transport.fs_writefile(target, files[name], chunk_size=_CHUNK_BYTES)
        sent += len(files[name])
        progress(sent, total)
    found = _digests(transport, list(targets))
    for target, name in targets.items():
        if found.get(target) != wanted[name]:
            raise BoardError(f"{name} reads back wrong, so the firmware was not started; flash again.")
    transport.exec(f"os.rename({staged_main!r}, {MAIN_FILE!r})")
