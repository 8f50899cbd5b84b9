"""Appends to a recording. Each flush is one transaction, and one that fails can be tried again.

New frames are stored at once as a small block. When 512 have gathered, one sealed block with a summary
replaces the small ones, in the same transaction.
"""

import contextlib
import itertools
import json
import secrets
import sqlite3
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from evencell.device.updates import Batch, Event, Source, has_rebooted
from evencell.recording.block import LONGEST_STEP_MS, MOST_FRAMES, UPTIME_MS, Block
from evencell.recording.database import open_for_writing
from evencell.recording.reader import Reader
from evencell.text import printable

MOST_WAITING_BYTES = 32 << 20  # held in memory while the disk takes nothing
_MOST_WAITING_STATEMENTS = 200_000

_Statement = tuple[str, tuple[object, ...]]
_SMALL_BLOCKS = "FROM blocks WHERE serial = ? AND last_ms >= ? AND description = ? AND summary IS NULL"


@dataclass
class _Track:
    source: Source | None = None
    description_id: int = 0
    last_ms: int = 0
    shift_ms: int = 0
    open: Block | None = None  # the frames since the last sealed block
    stored: int = 0  # how many of those are in small blocks
    lost: int = 0  # frames for which there was no room in memory either


class Writer:
    def __init__(self, path: Path) -> None:
        self._database = open_for_writing(path)
        self._earlier = Reader(path)
        self._tracks: dict[str, _Track] = {}
        self._waiting: list[_Statement] = []
        self._waiting_bytes = 0

    def add(self, batch: Batch) -> None:
        for _, run in itertools.groupby(batch.samples, lambda sample: sample.faults):
            self.add_block(
                batch.source, Block.from_samples(batch.source.description, batch.boot_utc_s, list(run))
            )

    def add_block(self, source: Source, block: Block) -> None:
        track = self._tracks.get(source.key) or self._begin(source, block)
        # Readers rely on times that rise, and the last frame before maintenance repeats a time.
        steps = np.arange(len(block))
        earliest_ms = np.maximum(block.utc_ms + track.shift_ms - steps, track.last_ms + 1)
        block.utc_ms[:] = np.maximum.accumulate(earliest_ms) + steps
        first_ms = int(block.utc_ms[0])
        if self._waiting_bytes > MOST_WAITING_BYTES:
            track.lost += len(block)
            return
        self._note_loss(source, track)
        is_new = source != track.source
        if track.open and (
            is_new or block.faults != track.open.faults or first_ms - track.last_ms > LONGEST_STEP_MS
        ):
            self._seal(track, track.open)
        if is_new:
            track.source, track.description_id = source, secrets.randbits(62)
            row = (track.description_id, source.key, printable(source.port), first_ms)
            document = json.dumps(asdict(source.description))
            self._waiting.append(("INSERT INTO descriptions VALUES (?, ?, ?, ?, ?)", (*row, document)))
        track.last_ms = int(block.utc_ms[-1])
        if track.open:
            block = replace(block, frames=np.concatenate([track.open.frames, block.frames]))
        while len(block) >= MOST_FRAMES:
            self._seal(track, block[:MOST_FRAMES])
            block = block[MOST_FRAMES:]
        track.open = block or None

    def add_event(self, event: Event) -> None:
        if len(self._waiting) < _MOST_WAITING_STATEMENTS:
            shift_ms = self._tracks[event.serial].shift_ms if event.serial in self._tracks else 0
            texts = (event.kind, printable(event.message), event.serial, printable(event.port))
            row = (round(event.utc_s * 1000) + shift_ms, *texts, json.dumps(event.details))
            self._waiting.append(("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", row))

    def flush(self) -> None:
        """Raises sqlite3.Error if the disk takes nothing. What was added then waits for the next flush."""
        statements = list(self._waiting)
        for track in self._tracks.values():
            if track.open and len(track.open) > track.stored:
                statements += _insert(track, track.open[track.stored :], None)
        if not statements:
            return
        try:
            self._commit(statements)
        except sqlite3.OperationalError:
            self._database.execute("PRAGMA wal_checkpoint")  # the log can then reuse its own space
            self._commit(statements)
        self._waiting, self._waiting_bytes = [], 0
        for track in self._tracks.values():
            track.stored = len(track.open or ())

    def close(self) -> None:
        self._earlier.close()
        with contextlib.closing(self._database):
            for track in self._tracks.values():
                if track.source:
                    self._note_loss(track.source, track)
                if track.open:
                    self._seal(track, track.open)
            self.flush()
            with contextlib.suppress(sqlite3.Error):  # another program has it open
                self._database.execute("PRAGMA busy_timeout = 0")
                self._database.execute("PRAGMA journal_mode = DELETE")  # readable on a read-only disk too

    def _commit(self, statements: list[_Statement]) -> None:
        with self._database:
            self._database.execute("BEGIN IMMEDIATE")
            for sql, values in statements:
                self._database.execute(sql, values)

    def _begin(self, source: Source, block: Block) -> _Track:
        """Join on to what the file already has of this board."""
        track = _Track()
        if last := self._earlier.last_block(source.key):
            track.last_ms, first_ms = int(last.utc_ms[-1]), int(block.utc_ms[0])
            track.shift_ms = max(track.last_ms + 1 - first_ms, 0)
            away_s, utc_s = (first_ms - track.last_ms) / 1000, (first_ms + track.shift_ms) / 1000
            events = [("gap", f"Nothing was recorded for {away_s:.1f} s.", {"cause": "not_recording"})]
            if track.shift_ms:
                message = (
                    f"The file's times run {-away_s:.1f} s ahead of the clock, so new ones are moved as far."
                )
                events = [("gap", message, {"cause": "not_recording"})]
            if has_rebooted(last.frames[-1, UPTIME_MS] / 1000, block.frames[0, UPTIME_MS] / 1000, away_s):
                events.append(("reboot", "The board restarted while nothing was recorded.", {}))
            for kind, message, details in events:
                self.add_event(Event(utc_s, kind, message, source.key, source.port, details))
        self._tracks[source.key] = track
        return track

    def _note_loss(self, source: Source, track: _Track) -> None:
        if track.lost:
            since_ms, count, track.lost = track.last_ms, track.lost, 0
            message = f"{count} frames were lost, as the disk took nothing."
            utc_s, details = (since_ms - track.shift_ms) / 1000, {"cause": "disk", "frames": count}
            self.add_event(Event(utc_s, "gap", message, source.key, source.port, details))

    def _seal(self, track: _Track, block: Block) -> None:
        assert track.source
        if track.stored:
            which = (track.source.key, int(block.utc_ms[0]), track.description_id)
            self._waiting.append((f"DELETE FROM frames WHERE block IN (SELECT id {_SMALL_BLOCKS})", which))
            self._waiting.append((f"DELETE {_SMALL_BLOCKS}", which))
        statements = _insert(track, block, block.summary())
        self._waiting += statements
        self._waiting_bytes += sum(len(v) for _, values in statements for v in values if isinstance(v, bytes))
        track.open, track.stored = None, 0


def _insert(track: _Track, block: Block, summary: bytes | None) -> list[_Statement]:
    assert track.source
    faults = json.dumps([asdict(fault) for fault in block.faults])
    times = (int(block.utc_ms[0]), int(block.utc_ms[-1]))
    row = (track.source.key, track.description_id, *times, len(block), faults, summary)
    return [
        ("INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", row),
        ("INSERT INTO frames VALUES (last_insert_rowid(), ?)", (block.encode(),)),
    ]
