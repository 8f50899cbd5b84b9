"""Feeds a view from a board, through unplugging, silence and reboots."""

import math
import time
from collections.abc import Callable
from typing import Any, Protocol

from evencell.device.board import Board
from evencell.device.link import NoAnswer
from evencell.device.ports import Disconnected, Port
from evencell.device.telemetry import Description, Sample

_RETRY_S = 0.3


class View(Protocol):
    def __enter__(self) -> Any: ...

    def __exit__(self, *details: Any) -> Any: ...

    def show(self, description: Description, sample: Sample) -> None: ...

    def notice(self, message: str) -> None: ...


class _Watch:
    def __init__(self, open_port: Callable[[], Port], view: View, duration_s: float | None) -> None:
        self.last: Sample | None = None
        self._open_port = open_port
        self._view = view
        # Failing at the start is an error: the user is still there to put it right.
        self.port: Port | None = open_port()
        self._now_s = self.port.now_s if self.port.simulation else time.monotonic
        self._duration_s = duration_s or math.inf

    def run(self) -> None:
        assert self.port
        board: Board | None = Board(self.port)
        end_s = self._now_s() + self._duration_s
        with self._view:
            while self._now_s() < end_s:
                try:
                    self.port = self.port or self._open_port()
                    board = board or Board(self.port, timeout_s=1)
                    self._show_next(board)
                except NoAnswer as error:
                    board = None
                    self._view.notice(f"{error} Still listening.")
                except Disconnected:
                    board = None
                    self.close()
                    self._view.notice("The board is unplugged; waiting for it to come back.")
                    time.sleep(_RETRY_S)

    def _show_next(self, board: Board) -> None:
        sample = board.sample()
        rebooted = self.last is not None and sample.time_s < self.last.time_s
        self.last = sample
        if rebooted or len(sample.cell_v) != board.description.cell_count:
            board.describe()  # it may have been flashed with another profile
        else:
            self._view.show(board.description, sample)

    def close(self) -> None:
        if self.port:
            self.port.close()
            self.port = None


def watch(open_port: Callable[[], Port], view: View, duration_s: float | None = None) -> Sample | None:
    """Until the time is up or Ctrl-C. Returns the last sample."""
    watcher = _Watch(open_port, view, duration_s)
    try:
        watcher.run()
    except KeyboardInterrupt:
        pass
    finally:
        watcher.close()
    return watcher.last
