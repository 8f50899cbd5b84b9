"""The public Python interface. docs/python.md describes it, and `evencell` exports it."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

from evencell.device.board import Board
from evencell.device.lead_up import LeadUp as LeadUp
from evencell.device.lead_up import fetch_lead_up
from evencell.device.ports import open_port
from evencell.device.telemetry import Description as Description
from evencell.device.telemetry import Fault as Fault
from evencell.device.telemetry import Sample as Sample
from evencell.device.updates import Event as Event
from evencell.errors import BoardError as BoardError
from evencell.errors import EvencellError as EvencellError
from evencell.errors import InputError as InputError
from evencell.recording.envelope import Envelope as Envelope
from evencell.recording.reader import Reader
from evencell.recording.reader import RecordedBoard as RecordedBoard
from evencell.recording.series import Series as Series


class Connection:
    """A running board, from `connect`. Closing the connection leaves the board as it is."""

    def __init__(self, board: Board) -> None:
        self._open_board: Board | None = board

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        board, self._open_board = self._open_board, None
        if board:
            board.port.close()

    @property
    def _board(self) -> Board:
        if self._open_board is None:
            raise InputError("This connection is closed; call `connect` again.")
        return self._open_board

    @property
    def description(self) -> Description:
        return self._board.description

    def samples(self, duration_s: float = math.inf) -> Iterator[Sample]:
        """Each frame from now on, for that many seconds of the board's time."""
        self._board.describe()  # skips the frames that piled up
        sample = self._board.sample()
        remaining_ms = duration_s * 1000
        while remaining_ms > 0:
            yield sample
            last, sample = sample, self._board.sample()
            remaining_ms -= max(round((sample.time_s - last.time_s) * 1000), 0)

    def start(self, force: bool = False) -> None:
        """Let the board balance; with `force`, whatever the spread. Refused while a fault is latched."""
        self._board.command("start", force=force)

    def stop(self) -> None:
        """The gates are off when this returns."""
        self._board.command("stop")

    def clear(self) -> None:
        """Drop the latched faults. One whose cause remains comes back."""
        self._board.command("clear")

    def lead_up(self) -> LeadUp | None:
        """The seconds before the last fault, if there has been one."""
        return fetch_lead_up(self._board)


class Recording:
    """A recording, which may still be growing.

    `board` is a serial number or a name. Times are Unix times, and one that is left out sets no bound.
    """

    def __init__(self, path: str | Path) -> None:
        self._reader = Reader(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._reader.close()

    def boards(self) -> list[RecordedBoard]:
        """In the order in which they first appear."""
        return self._reader.boards()

    def series(
        self, board: str | None = None, start_utc_s: float | None = None, end_utc_s: float | None = None
    ) -> Series:
        """Every frame of one board, as arrays."""
        return self._reader.series(board, *_bounds(start_utc_s, end_utc_s))

    def envelope(
        self,
        board: str | None = None,
        start_utc_s: float | None = None,
        end_utc_s: float | None = None,
        buckets: int = 1000,
    ) -> Envelope:
        """The least, mean and greatest of one board's signals in equal spans of time, for a chart."""
        return self._reader.envelope(board, start_utc_s, end_utc_s, buckets)

    def events(
        self,
        board: str | None = None,
        start_utc_s: float | None = None,
        end_utc_s: float | None = None,
        kinds: Sequence[str] = (),
    ) -> list[Event]:
        """In order of time. With no board, those of every board and of the monitor itself."""
        serial = None if board is None else self._reader.board(board).serial
        kinds = [kinds] if isinstance(kinds, str) else kinds
        return list(self._reader.events(serial, *_bounds(start_utc_s, end_utc_s), kinds))


def _bounds(start_utc_s: float | None, end_utc_s: float | None) -> tuple[float, float]:
    return start_utc_s or 0, math.inf if end_utc_s is None else end_utc_s


def connect(port: str | None = None) -> Connection:
    """`port` is what --port takes. Left out, it is the only attached board."""
    opened = open_port(port)
    try:
        return Connection(Board(opened))
    except BaseException:
        opened.close()
        raise


def load(
    path: str | Path,
    board: str | None = None,
    start_utc_s: float | None = None,
    end_utc_s: float | None = None,
) -> Series:
    """One board's frames from a recording, between two Unix times."""
    with Recording(path) as recording:
        return recording.series(board, start_utc_s, end_utc_s)
