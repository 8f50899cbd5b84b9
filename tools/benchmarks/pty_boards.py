"""Stand-ins that speak the link on pseudo-terminals, for loads that virtual boards could not supply."""

import base64
import binascii
import contextlib
import json
import os
import struct
import threading
import time
import tty
from collections.abc import Iterator

import numpy as np

from balancer import protocol

CELLS = 12
TICK_MS = 10
DESCRIPTION = {
    **dict.fromkeys(("board", "converter", "firmware"), "stand-in"),
    "chemistry": "nmc",
    "cell_count": CELLS,
    "bench": False,
    "tick_ms": TICK_MS,
    "settings": {"start_spread_mv": 30, "stop_spread_mv": 10},
    "extras": ["bus_mv", "pulse_ns"],
}
_HEAD = struct.Struct("<BBHIHBBHHBBB")


class PtyBoard:
    def __init__(self, number: int) -> None:
        self._serial = f"e66{number:013x}"
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port = os.ttyname(self._slave)
        self.ticks = 0
        self._received = b""
        noisy_mv = np.random.default_rng(number).normal(3700 + 5 * np.arange(CELLS), 1.5, (997, CELLS))
        self._bodies = [
            b"".join(struct.pack("<HB", round(mv), cell % 3) for cell, mv in enumerate(row))
            + struct.pack("<ii", round(row[0]), 16000)
            for row in noisy_mv
        ]

    def tick(self) -> None:
        with contextlib.suppress(BlockingIOError):
            *lines, self._received = (self._received + os.read(self._master, 4096)).split(b"\r")
            for frame in filter(None, map(protocol.decode, lines)):
                reply = json.dumps(DESCRIPTION | {"serial": self._serial}).encode()
                os.write(self._master, protocol.encode(protocol.REPLY, frame[2], reply))
        self.ticks += 1
        clock, flags = divmod(self.ticks * TICK_MS, 1000), protocol.VALID | protocol.GATES_ON
        head = (protocol.VERSION, protocol.TELEMETRY, self.ticks & 0xFFFF, *clock, protocol.BALANCING, flags)
        data = _HEAD.pack(*head, 0, 2982, CELLS, 2, 0) + self._bodies[self.ticks % len(self._bodies)]
        line = b"#" + base64.b64encode(data + struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)))
        with contextlib.suppress(BlockingIOError):  # like a board, it drops what finds no room
            os.write(self._master, line.ljust(protocol.line_chars(len(data)) - 2) + b"\r\n")


@contextlib.contextmanager
def pty_boards(count: int) -> Iterator[list[PtyBoard]]:
    boards, done = [PtyBoard(number) for number in range(count)], threading.Event()

    def run() -> None:
        due_s = time.monotonic()
        while not done.wait(max(due_s - time.monotonic(), 0)):
            due_s += TICK_MS / 1000
            for board in boards:
                board.tick()

    threading.Thread(target=run).start()
    try:
        yield boards
    finally:
        done.set()
