"""Feeds the monitor from a recording, at any speed."""

import heapq
import math
import time
from collections.abc import Iterator

from evencell.device.updates import Batch, Event, Source, Update
from evencell.errors import InputError
from evencell.monitor.core import Feed, Monitor
from evencell.recording.block import UPTIME_MS, UTC_MS
from evencell.recording.reader import Reader, RecordedBoard

_LONGEST_WAIT_S = 2.0  # a gap in the recording is cut to this
_BATCH_S = 0.05  # of wall time


class PlaybackFeed(Feed):
    def __init__(
        self, recording: Reader, speed: float = 1.0, skip_s: float = 0, duration_s: float | None = None
    ) -> None:
        self._recording = recording
        self._speed = speed
        self._boards = recording.at_least_one_board()
        self._start_s = min(board.start_utc_s for board in self._boards) + skip_s
        if (over_s := self._start_s - max(board.end_utc_s for board in self._boards)) > 0:
            raise InputError(f"{recording.path} lasts only {skip_s - over_s:.1f} s; choose a smaller --skip.")
        self._end_s = self._start_s + (duration_s or math.inf)
        self._events_start_s = self._start_s if skip_s else 0

    def run(self, monitor: Monitor) -> None:
        # Not the troubles that the recording monitor had with its own outputs.
        events = (
            e for e in self._recording.events(None, self._events_start_s, self._end_s) if e.kind != "output"
        )
        streams: list[Iterator[Update]] = [events, *map(self._batches, self._boards)]
        due_s, last_utc_s = time.monotonic(), self._start_s
        for update in heapq.merge(*streams, key=_begins_utc_s):
            step_s = max(_begins_utc_s(update) - last_utc_s, 0)
            last_utc_s += step_s
            due_s = max(due_s, time.monotonic() - 0.5) + min(step_s / self._speed, _LONGEST_WAIT_S)
            while monitor.is_backed_up() and not monitor.stopping.wait(_BATCH_S):
                pass
            if monitor.stopping.wait(max(due_s - time.monotonic(), 0)):
                return
            monitor.publish(update)
        for board in self._boards:
            monitor.publish(Event(last_utc_s, "ended", "The recording ends here.", board.serial, board.port))

    def _batches(self, board: RecordedBoard) -> Iterator[Batch]:
        for block in self._recording.blocks(board.serial, self._start_s, self._end_s):
            source = Source(board.serial, board.port, block.description)
            most_frames = max(self._speed * _BATCH_S * 1000 / block.description.tick_ms, 1)
            boots_ms = (block.frames[:, UTC_MS] - block.frames[:, UPTIME_MS]).tolist()
            samples, start = block.samples(), 0
            for end in range(1, len(block) + 1):
                # A batch also ends where an event may fall, so that the two come in their order.
                if (
                    end == len(block)
                    or end - start >= most_frames
                    or boots_ms[end] != boots_ms[start]
                    or samples[end].state != samples[start].state
                    or samples[end].seq != samples[end - 1].seq + 1
                ):
                    yield Batch(source, boots_ms[start] / 1000, samples[start:end])
                    start = end


def _begins_utc_s(update: Update) -> float:
    if isinstance(update, Event):
        return update.utc_s - 0.002  # before the frame that caused it, whatever the rounding
    return update.boot_utc_s + update.samples[0].time_s
