"""Serves a recording to the page. Each page keeps its own place in it, so it can pause and seek."""

from evencell.device.board import SILENCE_S
from evencell.device.updates import Source
from evencell.monitor.core import Feed, Monitor
from evencell.monitor.web.api import Boards
from evencell.monitor.web.documents import Document, Seen, state_document
from evencell.monitor.web.history import History
from evencell.recording.reader import Reader, RecordedBoard
from evencell.text import printable


class IdleFeed(Feed):
    """Keeps the monitor, and so the server, running."""

    def __init__(self, duration_s: float | None) -> None:
        self._duration_s = duration_s

    def run(self, monitor: Monitor) -> None:
        monitor.stopping.wait(self._duration_s)


class PlayedBoards(Boards):
    def __init__(self, recording: Reader, history: History, speed: float = 1.0, skip_s: float = 0) -> None:
        self.history = history
        self._recording = recording
        self._boards = recording.at_least_one_board()
        self._speed = speed
        self._first_s = min(board.start_utc_s for board in self._boards)
        self._last_s = max(board.end_utc_s for board in self._boards)
        self._begin_s = self._first_s + skip_s

    def state(self, key: str, at_s: float | None) -> Document:
        at_s = min(max(self._begin_s if at_s is None else at_s, self._first_s), self._last_s)
        boards = [self._seen(board, at_s) for board in self._boards]
        recording = {"first_s": self._first_s, "last_s": self._last_s, "at_s": at_s, "speed": self._speed}
        if all(seen.stale for seen in boards):  # so that the page can jump over the gap
            firsts = (next(self._recording.blocks(board.serial, at_s), None) for board in self._boards)
            recording["resumes_s"] = min((int(b.utc_ms[0]) / 1000 for b in firsts if b), default=self._last_s)
        note = printable(f"playing {self._recording.path.name}")
        return state_document(boards, key) | {"troubles": [], "note": note, "recording": recording}

    def _seen(self, board: RecordedBoard, at_s: float) -> Seen:
        frame = self._recording.frame_at(board.serial, at_s)
        utc_s = int(frame.utc_ms[0]) / 1000
        stale = "Nothing was recorded of this board at this time." if abs(at_s - utc_s) > SILENCE_S else None
        source = Source(board.serial, board.port, frame.description)
        return Seen(source, frame.samples()[0], utc_s, at_s - utc_s, stale)
