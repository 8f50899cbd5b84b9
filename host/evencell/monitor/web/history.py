"""Where the charts and the log come from: a recording if there is one, and otherwise bounded memory."""

import threading
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from evencell.device.telemetry import Description
from evencell.device.updates import Batch, Event, Update
from evencell.recording.block import LONGEST_STEP_MS, MOST_FRAMES, Block, Matrix
from evencell.recording.envelope import Envelope, EnvelopeBuilder
from evencell.recording.reader import Reader

MOST_HELD_BYTES = 64 << 20  # for all boards together
MOST_LOGGED = 200  # of faults and of other events, apart, so that a noisy line cannot push a fault out
_FAULT_KINDS = ("fault", "cleared")
_OVERHEAD_BYTES = 300  # of Python's objects for a block


class History(ABC):
    def take(self, update: Update) -> None:  # noqa: B027
        """Each live update."""

    @abstractmethod
    def span(self, key: str) -> tuple[float, float] | None:
        """The times of a board's first and last frames."""

    @abstractmethod
    def envelope(self, key: str, start_s: float, end_s: float, buckets: int) -> Envelope: ...

    @abstractmethod
    def log(self, key: str) -> tuple[list[Event], list[Event]]:
        """The latest faults and the latest other events, newest first."""


class RecordedHistory(History):
    def __init__(self, recording: Reader) -> None:
        self._recording = recording

    def span(self, key: str) -> tuple[float, float] | None:
        return self._recording.span(key)

    def envelope(self, key: str, start_s: float, end_s: float, buckets: int) -> Envelope:
        return self._recording.envelope(key, start_s, end_s, buckets)

    def log(self, key: str) -> tuple[list[Event], list[Event]]:
        latest = self._recording.latest_events
        return latest(key, MOST_LOGGED, _FAULT_KINDS), latest(key, MOST_LOGGED, _FAULT_KINDS, invert=True)


class _Packed(NamedTuple):
    description: Description
    first_ms: int
    last_ms: int
    length: int
    summary: bytes
    data: bytes

    @property
    def size_bytes(self) -> int:
        return len(self.summary) + len(self.data) + _OVERHEAD_BYTES


@dataclass
class _Track:
    description: Description
    packed: deque[_Packed] = field(default_factory=deque)
    open: list[Matrix] = field(default_factory=list)  # the frames since
    open_frames: int = 0
    last_ms: int = 0


class MemoryHistory(History):
    """Blocks as a recording has them. The lock is held only to copy lists, never while a chart is made."""

    def __init__(self, most_bytes: int = MOST_HELD_BYTES) -> None:
        self._left_bytes = most_bytes
        self._lock = threading.Lock()
        self._tracks: dict[str, _Track] = {}
        self._by_age: deque[_Track] = deque()  # an entry for each packed block
        self._events: dict[tuple[str, bool], deque[Event]] = defaultdict(lambda: deque(maxlen=MOST_LOGGED))

    def take(self, update: Update) -> None:
        with self._lock:
            if isinstance(update, Batch):
                self._add(update)
            else:
                self._events[update.serial, update.kind in _FAULT_KINDS].appendleft(update)

    def span(self, key: str) -> tuple[float, float] | None:
        with self._lock:
            track = self._tracks.get(key)
            if not track or not (track.packed or track.open):
                return None
            first_ms = track.packed[0].first_ms if track.packed else int(track.open[0][0, 0])
            return first_ms / 1000, track.last_ms / 1000

    def envelope(self, key: str, start_s: float, end_s: float, buckets: int) -> Envelope:
        with self._lock:
            track = self._tracks[key]
            description, packed, newest = track.description, list(track.packed), list(track.open)
        start_ms, end_ms = round(start_s * 1000), round(end_s * 1000)
        descriptions = {id(about): about for about in (description, *(each.description for each in packed))}
        builder = EnvelopeBuilder(start_ms, end_ms, buckets, list(descriptions.values()))
        for about, first_ms, last_ms, length, summary, data in packed:
            if builder.can_use_summary(first_ms, last_ms):
                builder.add_summary(about, (first_ms + last_ms) // 2, summary)
            elif first_ms <= end_ms and start_ms <= last_ms:
                builder.add_block(Block.decode(about, (), length, data).between(start_ms, end_ms))
        if newest:
            builder.add_block(Block(description, (), np.concatenate(newest)).between(start_ms, end_ms))
        return builder.result()

    def log(self, key: str) -> tuple[list[Event], list[Event]]:
        with self._lock:
            return list(self._events.get((key, True), ())), list(self._events.get((key, False), ()))

    def _add(self, batch: Batch) -> None:
        about = batch.source.description
        track = self._tracks.setdefault(batch.source.key, _Track(about))
        block = Block.from_samples(about, batch.boot_utc_s, batch.samples)
        block.utc_ms[:] = np.maximum.accumulate(np.maximum(block.utc_ms, track.last_ms))
        if about != track.description:
            self._pack(track)
            track.description = about
        elif (
            track.open_frames + len(block) > MOST_FRAMES or block.utc_ms[0] - track.last_ms > LONGEST_STEP_MS
        ):
            self._pack(track)
        track.open.append(block.frames)
        track.open_frames, track.last_ms = track.open_frames + len(block), int(block.utc_ms[-1])

    def _pack(self, track: _Track) -> None:
        for start in range(0, track.open_frames, MOST_FRAMES):
            block = Block(track.description, (), np.concatenate(track.open)[start : start + MOST_FRAMES])
            times_ms = (int(block.utc_ms[0]), int(block.utc_ms[-1]))
            track.packed.append(
                _Packed(track.description, *times_ms, len(block), block.summary(), block.encode())
            )
            self._by_age.append(track)
            self._left_bytes -= track.packed[-1].size_bytes
        track.open, track.open_frames = [], 0
        while self._left_bytes < 0:
            self._left_bytes += self._by_age.popleft().packed.popleft().size_bytes
