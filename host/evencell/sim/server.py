"""Serves a simulated board's serial port on a TCP socket, to one program at a time."""

import contextlib
import ipaddress
import select
import socket
import time

from evencell.errors import InputError
from evencell.sim.board import SimulatedBoard

_IDLE_WAIT_S = 0.005
_LONGEST_STEP_S = 0.05  # of board time, between two looks at the socket
_MOST_BUFFERED_BYTES = 65536
_REPL_KEYS = b"\x01\x03\x04"
_REPL_PATIENCE_S = 2.0


def open_listener(host: str, port: int, allow_remote: bool) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if not allow_remote and not ipaddress.ip_address(address[0]).is_loopback:
            raise InputError(
                f"Anyone who reaches {host} could run code as you through the REPL;"
                " listen on 127.0.0.1, or add --allow-remote."
            )
        return socket.create_server(address[:2], family=family)
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot listen on {host}:{port} ({error}); choose another address.") from error


def serve(board: SimulatedBoard, listener: socket.socket, speed: float) -> None:
    """Runs until interrupted."""
    client: socket.socket | None = None
    due_s, wall_s = board.time_s, time.monotonic()
    real_time_until_s = 0.0
    while True:
        wanted = [listener, *([client] if client and len(board.input) < _MOST_BUFFERED_BYTES else [])]
        readable, _, _ = select.select(wanted, [], [], _IDLE_WAIT_S if due_s <= board.time_s else 0)
        if client and client in readable:
            if not _receive(client, board):
                client.close()
                client = None
        elif listener in readable:  # only now, since a client's last words come before its end
            newcomer, _ = listener.accept()
            if client:
                newcomer.close()  # like a serial port that is already open
            else:
                client = newcomer
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        now_s = time.monotonic()
        if any(key in board.input for key in _REPL_KEYS):  # an upload races the watchdog, on the wall's clock
            real_time_until_s = now_s + _REPL_PATIENCE_S
        pace = min(speed, 1) if now_s < real_time_until_s else speed
        due_s, wall_s = min(due_s + (now_s - wall_s) * pace, board.time_s + pace), now_s
        board.host_reads = len(board.output) < _MOST_BUFFERED_BYTES
        if due_s > board.time_s or board.input:
            board.run(min(max(due_s - board.time_s, 0.001), _LONGEST_STEP_S))
        with contextlib.suppress(OSError):  # full, or closed, which the next receive finds out
            del board.output[: client.send(board.output) if client else len(board.output)]


def _receive(client: socket.socket, board: SimulatedBoard) -> bool:
    try:
        data = client.recv(4096)
    except OSError:
        return False
    board.input += data
    return bool(data)
