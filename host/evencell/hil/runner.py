"""Runs the HIL suite against one board."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import pytest

from evencell.device.board import Board
from evencell.device.flash import flash
from evencell.device.ports import open_port
from evencell.errors import BoardError, InputError
from evencell.hil.plugin import HilPlugin
from evencell.profiles.build import Recipe
from evencell.profiles.common import Profile
from evencell.shipped_files import HIL_TESTS


@contextlib.contextmanager
def prepare_board(
    recipe: Recipe, port_name: str | None, overrides: list[str], flash_first: bool, image: Path | None
) -> Iterator[Board]:
    """A board that runs this very profile. However the suite ends, it is left stopped."""
    with open_port(port_name, overrides=overrides, like=recipe, blank=flash_first, image=image) as port:
        board = flash(port, recipe).board if flash_first else Board(port)
        if not board.details["build"].startswith(recipe.profile.digest()):
            raise InputError(
                f"{port.name} runs a profile named {board.description.board!r} that differs from this one;"
                " give the same --board and --set as when it was flashed, or add --flash."
            )
        if recipe.bench and not board.description.bench:
            raise InputError(
                f"{port.name} is not marked as a bench board; if it has no power stage, add --flash."
            )
        try:
            yield board
        finally:
            with contextlib.suppress(BoardError):  # a board that has gone has been reported already
                board.command("stop")
                board.command("release")


def run_suite(board: Board, profile: Profile, select: str | None, log: TextIO) -> dict[str, Any]:
    plugin = HilPlugin(board, profile)
    folders = [HIL_TESTS / "common", HIL_TESTS / profile.converter]
    arguments = ["-c", str(HIL_TESTS / "pytest.ini"), "--disable-plugin-autoload", *map(str, folders)]
    bench = " (BENCH)" if board.description.bench else ""
    print(f"HIL suite for {profile.converter} on {board.port.name}{bench}", file=log)
    with contextlib.redirect_stdout(log):
        status = pytest.main([*arguments, *([f"-k={select}"] if select else [])], plugins=[plugin])
    if status in (pytest.ExitCode.NO_TESTS_COLLECTED, pytest.ExitCode.USAGE_ERROR):
        raise InputError(f"No case matches {select!r}; change or leave out -k.")
    if status not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        raise BoardError("The suite did not run to its end; the board is stopped.")
    cases = list(plugin.cases.values())
    counts = {
        name: sum(case["outcome"] == name for case in cases) for name in ("passed", "failed", "skipped")
    }
    return {
        "board": profile.name,
        "port": board.port.name,
        "bench": board.description.bench,
        **counts,
        "cases": cases,
    }
