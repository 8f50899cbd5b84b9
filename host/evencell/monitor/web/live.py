"""The sink that serves live boards to the page."""

import threading
import time

from evencell.device.board import SILENCE_S
from evencell.device.updates import OUTAGES, Batch, Update
from evencell.errors import BoardError
from evencell.monitor.core import Command, Sink
from evencell.monitor.web.api import Boards
from evencell.monitor.web.documents import Document, Seen, state_document
from evencell.monitor.web.history import History
from evencell.text import printable

_ANSWER_S = 2 * SILENCE_S


class LiveBoards(Sink, Boards):
    name = "The dashboard"

    def __init__(self, history: History, note: str = "") -> None:
        self.history = history
        self._note = note
        self._lock = threading.Lock()
        self._latest: dict[str, tuple[Batch, float]] = {}  # and when it came
        self._outages: dict[str, str] = {}  # by the board's key
        self._waiting: dict[str, str] = {}  # by a port on which no board has answered
        self._troubles: dict[str, str] = {}  # of other outputs

    def take(self, update: Update) -> None:
        self.history.take(update)
        with self._lock:
            if isinstance(update, Batch):
                self._latest[update.source.key] = (update, time.monotonic())
                self._outages.pop(update.source.key, None)
            elif update.kind in OUTAGES and update.serial in self._latest:
                self._outages[update.serial] = update.message
            elif update.kind in OUTAGES:
                self._waiting[update.port] = f"{update.port}: {update.message}".removeprefix(": ")
            elif update.kind == "connected":
                self._waiting.pop(update.port, None)
                self._waiting.pop(update.details["asked"], None)
            elif update.kind == "output" and update.details["ok"]:
                self._troubles.pop(update.details["output"], None)
            elif update.kind == "output":
                self._troubles[update.details["output"]] = update.message

    def state(self, key: str, at_s: float | None) -> Document:
        with self._lock:
            latest, outages = list(self._latest.values()), dict(self._outages)
            troubles = [*self._troubles.values(), *self._waiting.values()]
        boards = []
        for batch, heard_s in sorted(latest, key=lambda pair: self.monitor.place(pair[0].source.key)):
            # By the clock too, so that a feed that hangs without a word does not look alive.
            age_s = time.monotonic() - heard_s
            stale = outages.get(batch.source.key, "The board is silent." if age_s > SILENCE_S else None)
            boards.append(Seen(batch.source, batch.samples[-1], batch.utc_s, age_s, stale))
        more = {
            "troubles": [printable(trouble) for trouble in troubles],
            "note": self._note,
            "recording": None,
        }
        return state_document(boards, key) | more

    def command(self, key: str, name: Command) -> None:
        if key not in self._latest:
            raise BoardError(f"There is no such board, so {name} was not sent.")
        future = self.monitor.command(key, name)
        try:
            future.result(_ANSWER_S)
        except TimeoutError as error:
            if name != "stop" and future.cancel():
                raise BoardError(f"The board's line is held up, so {name} was not sent.") from error
            raise BoardError(f"The board has not yet answered {name}; watch its state.") from error
