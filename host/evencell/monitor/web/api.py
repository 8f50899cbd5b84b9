"""The three questions that the page asks. docs/dashboard.md describes them."""

import json
import math
import threading
import time
from abc import ABC, abstractmethod
from http import HTTPStatus
from typing import get_args

from evencell.errors import BoardError, InputError
from evencell.monitor.core import Command
from evencell.monitor.web.access import Refusal
from evencell.monitor.web.documents import Document, chart_document, event_document
from evencell.monitor.web.history import History

PREFIX = "/api/1"  # with the version
MOST_POINTS = 2000
MOST_CHARTED_CELLS = 8
OLDEST_VIEW_S = 5.0  # on which a board may be started or cleared
_LONGEST_WAIT_S = 3.0


class Boards(ABC):
    """What the page shows: live boards or a recording."""

    history: History

    @abstractmethod
    def state(self, key: str, at_s: float | None) -> Document:
        """Every board in brief, and this one in full. With no key, that is the first."""

    def command(self, key: str, name: Command) -> None:
        raise BoardError("A recording takes no commands.")


class Api:
    def __init__(self, boards: Boards) -> None:
        self._boards = boards
        self._charting = threading.Lock()  # one chart at a time, however many pages are open

    def get(self, path: str, query: dict[str, str]) -> Document:
        key = query.get("board", "")
        if path == f"{PREFIX}/state":
            return self._boards.state(key, _number(query, "at_s")) | {"clock_s": time.time()}
        if path != f"{PREFIX}/history":
            raise Refusal(HTTPStatus.NOT_FOUND, "There is no such page.")
        if not self._charting.acquire(timeout=_LONGEST_WAIT_S):
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "Too many charts are being drawn; try again.")
        try:
            return self._history(key, query)
        finally:
            self._charting.release()

    def post(self, path: str, body: bytes) -> Document:
        if path != f"{PREFIX}/command":
            raise Refusal(HTTPStatus.NOT_FOUND, "There is no such page.")
        try:
            order = json.loads(body)
            key, name, clock_s = str(order["board"]), order["command"], float(order.get("clock_s", "nan"))
        except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
            name = None
        if name not in get_args(Command):
            raise InputError("A command is JSON with `board`, and `command` as start, stop or clear.")
        # A request can wait for minutes in a socket, as when the laptop sleeps. Only a stop is good any time.
        if name != "stop" and not abs(time.time() - clock_s) <= OLDEST_VIEW_S:
            raise BoardError(f"The page was out of date, so {name} was not sent; look again first.")
        self._boards.command(key, name)
        return {"command": name}

    def _history(self, key: str, query: dict[str, str]) -> Document:
        history, cells = self._boards.history, query.get("cells", "").split()
        points = _number(query, "points") or 1000
        if not 1 <= points <= MOST_POINTS or len(cells) > MOST_CHARTED_CELLS:
            raise InputError(f"A chart has at most {MOST_POINTS} points and {MOST_CHARTED_CELLS} cells.")
        faults, others = (map(event_document, events) for events in history.log(key))
        document: Document = {"faults": list(faults), "events": list(others), "chart": None}
        if span := history.span(key):
            first_s, last_s = span
            width_s = max(min(_number(query, "width_s") or math.inf, last_s - first_s), 0)
            end_s = min(max(_number(query, "end_s") or last_s, first_s + width_s), last_s)
            envelope = history.envelope(key, end_s - width_s, end_s, int(points))
            times = {"first_s": first_s, "last_s": last_s, "start_s": end_s - width_s, "end_s": end_s}
            document["chart"] = times | chart_document(envelope, cells, query.get("signal", ""))
        return document


def _number(query: dict[str, str], name: str) -> float | None:
    try:
        if name not in query or math.isfinite(float(query[name])):
            return float(query[name]) if name in query else None
    except ValueError:
        pass
    raise InputError(f"`{name}` must be a number.")
