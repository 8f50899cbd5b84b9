"""Feeds the monitor from one port, through unplugging, silence, noise and reboots."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from evencell.device.board import SILENCE_S, Board
from evencell.device.frames import decode_sample
from evencell.device.link import Refused
from evencell.device.ports import Disconnected, Port
from evencell.device.sharing import other_users
from evencell.device.telemetry import Sample
from evencell.device.updates import Event, Source
from evencell.errors import BoardError, EvencellError, InputError
from evencell.monitor.core import Command, Feed, Monitor
from evencell.monitor.tracker import Tracker
from evencell.text import printable

_RETRY_S = 0.3
_GATHER_S = 0.05  # waking for each frame would cost more than decoding it
_BACKLOG_BYTES = 2048
_OPENING = threading.Lock()  # a simulated port imports a great deal


class LiveFeed(Feed):
    """Unless it may `wait`, failing at the start is an error: the user is still there to put it right."""

    def __init__(
        self,
        open_port: Callable[[], Port],
        name: str = "",
        duration_s: float | None = None,
        wait: bool = False,
    ) -> None:
        self._open_port = open_port
        self.port = self._name = name  # `_name` becomes that of the device
        self._duration_s = duration_s or math.inf
        self._waits = wait
        self._opened: Port | None = None
        self._source: Source | None = None  # the last board that answered
        self._trackers: dict[str, Tracker] = {}
        self._outage = ""
        self._lock = threading.Lock()
        self._is_connected = False
        self._commands: deque[tuple[Command, Future[None]]] = deque()
        self._now_s: Callable[[], float] = time.monotonic
        self._end_s = math.inf

    def command(self, key: str, name: Command) -> Future[None] | None:
        with self._lock:
            if not (self._is_connected and self._source and self._source.key == key):
                return None
            future: Future[None] = Future()
            self._commands.append((name, future))
            return future

    def run(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._end_s = time.monotonic() + self._duration_s
        try:
            while self._goes_on():
                try:
                    self._watch(self._connect())
                except EvencellError as error:
                    if not self._source and (not self._waits or isinstance(error, InputError)):
                        raise
                    self._note_outage(error)
            if not self._source and self._outage:
                raise BoardError(
                    f"No board ever answered on {self._name or 'any port'}; see `evencell ports`."
                )
        finally:
            self._disconnect()
            if self._opened:
                self._opened.close()

    def _goes_on(self) -> bool:
        return not self._monitor.stopping.is_set() and self._now_s() < self._end_s

    def _connect(self) -> Board:
        if self._opened is None:
            with _OPENING:
                self._opened = self._open_port()
            self._name = self._opened.name
            if self._opened.simulation:
                self._now_s = self._opened.now_s
                self._end_s = self._now_s() + self._duration_s
        board = Board(self._opened, timeout_s=1 if self._source or self._outage else 5)
        board.link.keeps_frames = True
        if not self._source:
            self._end_s = self._now_s() + self._duration_s
        self._introduce(board, was_away=True)
        self._outage = ""
        self._emit("connected", f"Connected on {self._name}.", asked=self.port)
        return board

    def _introduce(self, board: Board, was_away: bool) -> None:
        key = self._monitor.claim(self, printable(board.description.serial)[:64] or "unknown")
        if self._source and self._source.key != key:
            self._disconnect()  # what was meant for that board must not reach this one
            self._emit("unplugged", f"Another board has taken its place on {self._name}.")
        with self._lock:
            self._source, self._is_connected = Source(key, self._name, board.description), True
        self._tracker = self._trackers.setdefault(key, Tracker(follows_host=not board.port.simulation))
        self._tracker.connect(board.details, was_away)
        self._uptime_s = 0.0

    def _watch(self, board: Board) -> None:
        port = board.port
        heard_s = port.now_s()
        while self._goes_on():
            self._send_commands(board)
            received_bytes = board.link.receive(_GATHER_S)
            if board.link.frames:
                self._read(board)
                heard_s = port.now_s()
            elif port.now_s() - heard_s > SILENCE_S:
                raise board.link.no_answer()
            if not port.simulation and 0 < received_bytes < _BACKLOG_BYTES:
                time.sleep(_GATHER_S)
        self._send_commands(board)  # such as a stop whose key came just before the one that quits

    def _read(self, board: Board) -> None:
        samples: list[Sample] = []
        while board.link.frames:
            frame, about = board.link.frames.popleft(), board.description
            sample = decode_sample(*frame, about.extras, about.modes)
            if sample and (sample.time_s < self._uptime_s or len(sample.cell_v) != about.cell_count):
                self._publish(samples)
                about, samples = board.describe(), []  # it may have been flashed with another profile
                self._introduce(board, was_away=False)
                sample = decode_sample(*frame, about.extras, about.modes)
                if sample and len(sample.cell_v) != about.cell_count:
                    raise BoardError(
                        f"The frames on {self._name} do not match their description; flash it again."
                    )
            if sample:
                self._uptime_s = sample.time_s
                samples.append(sample)
        self._publish(samples)

    def _publish(self, samples: list[Sample]) -> None:
        if samples and self._source:
            for update in self._tracker.follow(self._source, samples, time.time()):
                self._monitor.publish(update)

    def _send_commands(self, board: Board) -> None:
        while self._commands:
            self._send(board, *self._commands.popleft())

    def _send(self, board: Board, name: Command, future: Future[None]) -> None:
        if not future.set_running_or_notify_cancel():
            return
        try:
            board.link.command(name, SILENCE_S)
        except BoardError as error:
            self._emit("command", f"{name}: {error}", command=name, ok=False)
            future.set_exception(error)
            if not isinstance(error, Refused):
                raise
        else:
            self._emit("command", f"The board took {name}.", command=name, ok=True)
            future.set_result(None)

    def _disconnect(self) -> None:
        with self._lock:
            self._is_connected = False
        while self._commands:
            name, future = self._commands.popleft()
            if future.set_running_or_notify_cancel():
                future.set_exception(BoardError(f"The board went away, so {name} was not sent."))

    def _note_outage(self, error: EvencellError) -> None:
        self._disconnect()
        self._monitor.release(self)
        kind, message = "silent", f"{error} Still listening."
        if isinstance(error, Disconnected | InputError):
            if self._opened:
                self._opened.close()
            self._opened, kind, message = None, "unplugged", f"{error} Still trying."
            if self._source and "permission" not in message:
                message = "The board is unplugged; waiting for it to come back."
        if (users := other_users(self._name)) or "another program" in str(error):
            kind, message = (
                "busy",
                f"{users or 'Another program'} is using {self._name or 'the port'}; close it.",
            )
        if message != self._outage:
            self._outage = message
            self._emit(kind, message)
        if not (self._opened and self._opened.simulation):
            self._monitor.stopping.wait(_RETRY_S)

    def _emit(self, kind: str, message: str, **details: object) -> None:
        key, port, utc_s = "", self.port, time.time()
        if self._source:
            key, port, utc_s = self._source.key, self._name, self._tracker.utc_s(utc_s)
        self._monitor.publish(Event(utc_s, kind, message, key, port, details))
