"""Opens the board that a log is replayed on: the one that is named, or a virtual one that fits the log."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from evencell.device.attend import attended, exclusive_port
from evencell.device.board import Board
from evencell.device.ports import is_simulated, split_simulated
from evencell.errors import InputError
from evencell.profiles.build import Recipe
from evencell.profiles.common import Profile
from evencell.profiles.load import shipped_names
from evencell.profiles.system import load_board
from evencell.replay.log import CellLog

_LEAST_BLOCK_V = 8
_LEAST_LITHIUM_V = 2.6


def _fitted(board: str, log: CellLog, overrides: Sequence[str]) -> list[str]:
    """Overrides that give a simulated board as many cells as the log has."""
    profile, count = load_board(board, overrides), log.cell_v.shape[1]
    if count in (1, profile.cells.count):
        return list(overrides)
    resized = [f"cells.count={count}", f"simulation.cell_v={profile.initial_cell_v()[:1] * count}"]
    resized += ["module_gpios=[0]", "tap_dividers=[5, 10]"] * (profile.converter == "zcs" and count == 2)
    try:
        load_board(board, [*overrides, *resized])
    except InputError as error:
        raise InputError(
            f"{log.source} has {count} cells, which {profile.name} cannot take ({str(error).rstrip('.')});"
            " choose some with --cells, or another --board."
        ) from None
    return [*overrides, *resized]


def _suited(log: CellLog) -> tuple[str, list[str]]:
    if log.profile and log.profile[0] in shipped_names():
        return log.profile
    if log.typical_v >= _LEAST_BLOCK_V:
        return "zcs", []
    if log.typical_v < _LEAST_LITHIUM_V:
        return "llc", ["chemistry=supercapacitor", "start_cell_mv=1000", f"simulation.cell_v={[2.0] * 8}"]
    return "llc", []


@contextlib.contextmanager
def board_for(
    log: CellLog,
    board_name: str | None,
    port_name: str | None,
    overrides: Sequence[str] = (),
    firmware: Path | None = None,
    image: Path | None = None,
    wait_s: float = 0,
) -> Iterator[tuple[Board, Profile]]:
    """With no port it is always a virtual board, never whichever happens to be attached."""
    if port_name is None:
        board_name, implied = (board_name, []) if board_name else _suited(log)
        port_name, overrides = f"virtual:{board_name}", [*implied, *overrides]
    like = None
    if is_simulated(port_name):
        _, simulated, _ = split_simulated(port_name)
        if board_name and load_board(board_name).digest() != load_board(simulated).digest():
            raise InputError(f"{port_name} does not run {board_name}; leave out --board or --port.")
        board_name = simulated
        overrides = _fitted(board_name, log, overrides)
        like = Recipe(load_board(board_name, overrides), firmware=firmware)
    elif firmware or (overrides and not board_name):
        raise InputError(
            "replay runs what a real board has on it; `evencell flash` it with --firmware or --set."
        )
    with exclusive_port(port_name, wait_s, overrides=overrides, like=like, image=image) as port:
        board = Board(port)
        about = board.description
        # The profile only says what the converter's own inputs read, so its shipped relative will do.
        shipped = about.board if about.board in shipped_names() else about.converter
        profile = load_board(board_name or shipped, overrides)
        if profile.converter != about.converter:
            raise InputError(
                f"{port.name} runs {about.converter}, not {profile.converter}; leave out --board."
            )
        check_replayable(log, board)
        with attended(board):
            yield board, profile


def check_replayable(log: CellLog, board: Board) -> None:
    count, about = log.cell_v.shape[1], board.description
    if count not in (1, about.cell_count):
        raise InputError(
            f"{log.source} has {count} cells and {board.port.name} has {about.cell_count};"
            " choose that many with --cells, or use a board with as many."
        )
    if not board.port.simulation and not about.bench and (faults := board.sample().faults):
        raise InputError(
            f"{board.port.name} has a fault of its own ({faults[0].message}), which a replay would clear;"
            " remove its cause and run `evencell clear` first."
        )
