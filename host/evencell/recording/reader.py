"""Reads a recording, also while it is being written. Times are Unix times in seconds."""

import json
import math
import sqlite3
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from evencell.device.telemetry import Description, Fault
from evencell.device.updates import Event
from evencell.errors import InputError
from evencell.recording.block import Block
from evencell.recording.database import open_for_reading
from evencell.recording.envelope import Envelope, EnvelopeBuilder
from evencell.recording.series import Series, join_blocks

_LATEST_MS = 253_402_300_799_000  # the end of the year 9999
_PAGE = 64  # rows for each query, so that a slow reader holds no lock
_EVENTS = "SELECT utc_ms, id, kind, message, serial, port, details FROM events WHERE"
_WITH_FRAMES = "SELECT description, faults, count, data FROM blocks JOIN frames ON block = id WHERE"


@dataclass(frozen=True)
class RecordedBoard:
    """A board as last described, and the span of its frames."""

    serial: str
    port: str
    description: Description
    start_utc_s: float
    end_utc_s: float
    frames: int

    @property
    def label(self) -> str:
        return self.description.name or self.description.board


class Reader:
    """An open recording. `board` is a serial number or a name, and may be left out if there is one board."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._database = open_for_reading(self.path)
        self._lock, self._is_closed = threading.RLock(), False
        self._descriptions: dict[int, Description] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._database.close()

    def boards(self) -> list[RecordedBoard]:
        """In the order in which they first appear."""
        with self._snapshot():
            rows = self._rows("SELECT serial, port, id FROM descriptions ORDER BY since_ms, serial")
            latest = {str(serial): (str(port), number) for serial, port, number in rows}
            spans = "SELECT min(first_ms), max(last_ms), sum(count) FROM blocks WHERE serial = ?"
            boards = []
            for serial, (port, number) in latest.items():
                first_ms, last_ms, count = self._rows(spans, serial)[0]
                if count:
                    times = (_checked(first_ms) / 1000, _checked(last_ms) / 1000)
                    boards.append(RecordedBoard(serial, port, self._description(number), *times, count))
            return boards

    def at_least_one_board(self) -> list[RecordedBoard]:
        if boards := self.boards():
            return boards
        raise InputError(f"{self.path} holds no frames yet; record a running board into it first.")

    def board(self, board: str | None = None) -> RecordedBoard:
        boards = self.at_least_one_board()
        found = [b for b in boards if b.serial == board] or [b for b in boards if board in (None, b.label)]
        if len(found) != 1:
            choices = ", ".join(f"{b.serial} ({b.label})" for b in found or boards)
            problem = f"{len(found)} boards" if found else f"no board {board!r}"
            raise InputError(f"{self.path} holds {problem}; choose one of {choices}.")
        return found[0]

    def span(self, serial: str) -> tuple[float, float] | None:
        """The times of a board's first and last frames. Unlike `boards`, it is as quick in any file."""
        query = "SELECT first_ms, last_ms FROM blocks WHERE serial = ? ORDER BY last_ms {} LIMIT 1"
        with self._snapshot():
            first, last = (self._rows(query.format(order), serial) for order in ("ASC", "DESC"))
            return (_checked(first[0][0]) / 1000, _checked(last[0][1]) / 1000) if first else None

    def descriptions(self, serial: str) -> list[Description]:
        """Each one that a board has had. A new flash can change its cells and extras."""
        with self._snapshot():
            rows = self._rows("SELECT id FROM descriptions WHERE serial = ? ORDER BY since_ms", serial)
            return [self._description(number) for (number,) in rows]

    def series(self, board: str | None = None, start_s: float = 0, end_s: float = math.inf) -> Series:
        """Every frame of one board, as arrays."""
        found = self.board(board)
        return join_blocks(found.description, list(self.blocks(found.serial, start_s, end_s)))

    def envelope(
        self,
        board: str | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
        buckets: int = 1000,
    ) -> Envelope:
        """The least, mean and greatest of each signal in equal spans of time, for a chart at any zoom."""
        with self._snapshot():
            serial = board if board and self.span(board) else self.board(board).serial
            first_s, last_s = self.span(serial) or (0, 0)
            start_ms = _to_ms(first_s if start_s is None else start_s)
            end_ms = _to_ms(last_s if end_s is None else end_s)
            builder = EnvelopeBuilder(start_ms, end_ms, buckets, self.descriptions(serial))
            query = "SELECT id, description, first_ms, last_ms, summary FROM blocks WHERE serial = ? AND last_ms >= ?"
            for number, description, first_ms, last_ms, summary in self._database.execute(
                query + " ORDER BY last_ms", (serial, start_ms)
            ):
                if first_ms > end_ms:
                    break
                if summary and builder.can_use_summary(first_ms, last_ms):
                    builder.add_summary(self._description(description), (first_ms + last_ms) // 2, summary)
                else:
                    block = self._block(*self._rows(f"{_WITH_FRAMES} id = ?", number)[0])
                    builder.add_block(block.between(start_ms, end_ms))
            return builder.result()

    def events(
        self,
        serial: str | None = None,
        start_s: float = 0,
        end_s: float = math.inf,
        kinds: Sequence[str] = (),
    ) -> Iterator[Event]:
        """In order of time. With no serial, those of every board and of the monitor itself."""
        query = (
            f"{_EVENTS} (utc_ms, id) > (?, ?) AND utc_ms <= ? AND coalesce(serial = ?, 1)"
            + (f" AND kind IN ({','.join('?' * len(kinds))})" if kinds else "")
            + f" ORDER BY utc_ms, id LIMIT {_PAGE}"
        )
        after = (_to_ms(start_s), -1)
        while True:
            with self._snapshot():
                rows = self._rows(query, *after, _to_ms(end_s), serial, *kinds)
                page = [_event(row) for row in rows]
            if not rows:
                return
            yield from page
            after = rows[-1][:2]

    def latest_events(
        self, serial: str, count: int, kinds: Sequence[str], invert: bool = False
    ) -> list[Event]:
        """Of these kinds, or with `invert` of all others. Newest first."""
        which = f"kind {'NOT IN' if invert else 'IN'} ({','.join('?' * len(kinds))})"
        query = f"{_EVENTS} serial = ? AND {which} ORDER BY utc_ms DESC, id DESC LIMIT ?"
        with self._snapshot():
            return [_event(row) for row in self._rows(query, serial, *kinds, count)]

    def frame_at(self, serial: str, time_s: float) -> Block:
        """The last frame by that time, or else the board's first, as a block of one."""
        time_ms = _to_ms(time_s)
        with self._snapshot():
            before, after = (
                self._rows(f"{_WITH_FRAMES} serial = ? AND last_ms {side} LIMIT 1", serial, time_ms)
                for side in ("< ? ORDER BY last_ms DESC", ">= ? ORDER BY last_ms")
            )
            for row in after + before:
                if so_far := self._block(*row).between(0, time_ms):
                    return so_far[-1:]
            return self._block(*after[0])[:1]

    def blocks(self, serial: str, start_s: float = 0, end_s: float = math.inf) -> Iterator[Block]:
        """A board's frames in order, a few hundred at a time."""
        next_ms, end_ms = _to_ms(start_s), _to_ms(end_s)
        while next_ms <= end_ms:
            with self._snapshot():
                rows = self._rows(
                    f"{_WITH_FRAMES} serial = ? AND last_ms >= ? ORDER BY last_ms LIMIT 1", serial, next_ms
                )
                if not rows:
                    return
                whole = self._block(*rows[0])
                if whole.utc_ms[-1] < next_ms:
                    raise ValueError("a block is filed under the wrong time")
            # The writer may have merged frames that were already read into this block.
            if block := whole.between(next_ms, end_ms):
                yield block
            next_ms = int(whole.utc_ms[-1]) + 1

    def last_block(self, serial: str) -> Block | None:
        with self._snapshot():
            rows = self._rows(f"{_WITH_FRAMES} serial = ? ORDER BY last_ms DESC LIMIT 1", serial)
            return self._block(*rows[0]) if rows else None

    def _description(self, number: int) -> Description:
        if number not in self._descriptions:
            document = self._rows("SELECT json FROM descriptions WHERE id = ?", number)[0][0]
            self._descriptions[number] = Description.from_json(json.loads(document))
        return self._descriptions[number]

    def _block(self, description: int, faults: str, count: int, data: bytes) -> Block:
        latched = tuple(Fault(str(f["name"]), f["cell"], str(f["message"])) for f in json.loads(faults))
        return Block.decode(self._description(description), latched, count, data)

    def _rows(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(query, values).fetchall()

    @contextmanager
    def _snapshot(self) -> Iterator[None]:
        """One consistent view of the file, in which damage becomes an InputError."""
        with self._lock:
            if self._is_closed:
                raise InputError(f"{self.path} has been closed; open it again.")
            if self._database.in_transaction:
                yield
                return
            try:
                with self._database:
                    self._database.execute("BEGIN")
                    yield
            except (sqlite3.Error, zlib.error, ValueError, TypeError, LookupError, RecursionError) as error:
                raise InputError(
                    f"{self.path} is damaged or unreadable ({error}); use another copy."
                ) from error


def _to_ms(time_s: float) -> int:
    if math.isnan(time_s):
        raise InputError("A time must be a number.")
    return round(min(max(time_s * 1000, 0), _LATEST_MS))


def _checked(time_ms: int) -> int:
    if not 0 <= time_ms <= _LATEST_MS:
        raise ValueError("a time is out of range")
    return time_ms


def _event(row: Sequence[Any]) -> Event:
    return Event(row[0] / 1000, str(row[2]), str(row[3]), str(row[4]), str(row[5]), dict(json.loads(row[6])))
