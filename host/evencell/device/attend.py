"""Takes charge of a board, and leaves its gates off however the program ends."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from balancer import protocol
from evencell.device.board import Board
from evencell.device.discovery import port_called
from evencell.device.lock import locked_port
from evencell.device.ports import Port, is_simulated, only_attached_port, open_port
from evencell.device.signals import signals_as_interrupts
from evencell.errors import BoardError

PATIENCE_MS = 2000  # after which a board that hears no heartbeat stops by itself
_HEARTBEAT_S = 0.2


@contextlib.contextmanager
def exclusive_port(name: str | None, wait_s: float = 0, **options: Any) -> Iterator[Port]:
    """As `open_port`. A simulated board belongs to this process alone, so it needs no lock."""
    name = name if name and is_simulated(name) else port_called(name) if name else only_attached_port()
    lock = contextlib.nullcontext() if is_simulated(name) else locked_port(name, wait_s)
    with signals_as_interrupts(), lock, open_port(name, **options) as port:
        yield port


@contextlib.contextmanager
def attended(board: Board) -> Iterator[Board]:
    """Stops the board on the way out. If that never happens, its heartbeat ends and it stops by itself."""
    if board.port.simulation:  # it ends with this process
        yield board
        return
    plain = board.port
    board.port = board.link.port = port = _HeartbeatPort(plain)
    try:
        port.start()
        yield board
    finally:
        port.close()
        board.port = board.link.port = plain
        with contextlib.suppress(BoardError):  # a board that has gone has been reported already
            board.command("stop")
            board.command("release")
            port.beat(0)
            board.command("stop")  # its reply shows that the board has heard that


class _HeartbeatPort(Port):
    """Beats from a thread, so that a test may wait for an instrument for as long as it likes."""

    def __init__(self, port: Port) -> None:
        self.name = port.name
        self._port = port
        self._writing = threading.Lock()
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_beating, daemon=True)

    def start(self) -> None:
        self.beat(PATIENCE_MS)
        self._thread.start()

    def beat(self, patience_ms: int) -> None:
        line = protocol.encode(protocol.HEARTBEAT, 0, patience_ms.to_bytes(2, "little"))
        self.write(bytes(line).rstrip() + b"\r")

    def _keep_beating(self) -> None:
        with contextlib.suppress(BoardError):  # the main thread's next read reports it
            while not self._ended.wait(_HEARTBEAT_S):
                self.beat(PATIENCE_MS)

    def now_s(self) -> float:
        return self._port.now_s()

    def read(self, timeout_s: float) -> bytes:
        return self._port.read(timeout_s)

    def write(self, data: bytes) -> None:
        with self._writing:
            self._port.write(data)

    def close(self) -> None:
        self._ended.set()
        if self._thread.is_alive():
            self._thread.join()
