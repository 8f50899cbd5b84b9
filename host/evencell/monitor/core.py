"""Carries updates from any number of feeds to any number of sinks.

Each feed and each sink has a thread, and each sink a bounded queue, so none can hold up another.
"""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Literal

from evencell.device.telemetry import Sample
from evencell.device.updates import Batch, Event, Update
from evencell.errors import BoardError, EvencellError

Command = Literal["start", "stop", "clear"]

MOST_QUEUED_FRAMES = 50_000  # for each sink
_TURN_S = 0.05


class Sink:
    """All four methods are called on the sink's own thread. Acquire what can fail in the constructor."""

    name = "The output"

    def open(self, monitor: "Monitor") -> None:
        self.monitor = monitor

    def take(self, update: Update) -> None:
        """Each update in order. Frames that found the queue full are replaced by a `gap` event."""

    def tick(self) -> None:
        """About twenty times a second, whether or not anything came."""

    def close(self) -> None:
        """After the last update, or after one of the others raised."""


class Feed(ABC):
    port = ""  # as the user named it

    @abstractmethod
    def run(self, monitor: "Monitor") -> None:
        """Publish until `monitor.stopping` is set or there is no more. Raising ends the monitor."""

    def command(self, key: str, name: Command) -> Future[None] | None:
        """None unless that board is on this feed, and answering."""
        return None


class _Outlet:
    def __init__(self, sink: Sink) -> None:
        self.sink = sink
        self.queued_frames = 0
        self.is_closed = False
        self._lock = threading.Lock()
        self._queue: list[Update] = []
        self._lost: dict[str, tuple[Batch, int]] = {}

    def put(self, update: Update) -> None:
        with self._lock:
            if self.is_closed:
                return
            if isinstance(update, Batch) and self.queued_frames >= MOST_QUEUED_FRAMES:
                first, count = self._lost.get(update.source.key, (update, 0))
                self._lost[update.source.key] = (first, count + len(update.samples))
            elif self.queued_frames < 2 * MOST_QUEUED_FRAMES:
                self._queue.append(update)
                self.queued_frames += len(update.samples) if isinstance(update, Batch) else 1

    def drain(self) -> list[Update]:
        with self._lock:
            updates, lost = self._queue, self._lost
            self._queue, self._lost, self.queued_frames = [], {}, 0
        for key, (first, count) in lost.items():
            message = f"{count} frames lost: this output could not keep up."
            details = {"cause": "backlog", "frames": count}
            updates.append(Event(first.utc_s, "gap", message, key, first.source.port, details))
        return updates


class Monitor:
    """Every method but `run` may be called from any thread, and none waits."""

    def __init__(self, feeds: Sequence[Feed], sinks: Sequence[Sink]) -> None:
        self.stopping = threading.Event()
        self.latest: dict[str, Sample] = {}  # by the board's key
        self._feeds = feeds
        self._outlets = [_Outlet(sink) for sink in sinks]
        self._fed = threading.Event()
        self._errors: list[BaseException] = []
        self._lock = threading.Lock()
        self._claims: dict[Feed, str] = {}
        self._last_feeds: dict[str, Feed] = {}  # by the board's key; unlike a claim, it outlasts an outage

    def run(self) -> None:
        """Until the feeds end, `stop` or Ctrl-C. Then raises the first error of a feed or a sink."""
        feeds = [threading.Thread(target=self._feed, args=[feed], daemon=True) for feed in self._feeds]
        sinks = [threading.Thread(target=self._serve, args=[each], daemon=True) for each in self._outlets]
        try:
            for thread in sinks + feeds:
                thread.start()
            while any(thread.is_alive() for thread in feeds):
                time.sleep(_TURN_S)  # Ctrl-C during a join would leave the thread marked as ended
        except KeyboardInterrupt:
            pass
        self.stop()
        try:
            _join(feeds)
        finally:
            self._fed.set()
            _join(sinks)
        if self._errors:
            raise self._errors[0]

    def stop(self) -> None:
        self.stopping.set()

    def command(self, key: str, name: Command) -> Future[None]:
        """Ends with a BoardError if the board refuses or is away: a command never waits for its return."""
        for feed in self._feeds:
            if future := feed.command(key, name):
                return future
        future = Future()
        future.set_exception(BoardError(f"That board is not connected, so {name} was not sent."))
        return future

    def publish(self, update: Update) -> None:
        if isinstance(update, Batch):
            self.latest[update.source.key] = update.samples[-1]
        for outlet in self._outlets:
            outlet.put(update)

    def report(self, output: str, message: str, ok: bool = False) -> None:
        """Tell the user of an output's trouble, or of its end."""
        self.publish(Event(time.time(), "output", message, details={"output": output, "ok": ok}))

    def is_backed_up(self) -> bool:
        """For a feed that can wait, such as a recording."""
        return any(
            each.queued_frames > MOST_QUEUED_FRAMES // 10 and not each.is_closed for each in self._outlets
        )

    def claim(self, feed: Feed, serial: str) -> str:
        """A key for the feed's board. Boards with cloned flash chips can share a serial number."""
        with self._lock:
            taken = {key for other, key in self._claims.items() if other is not feed}
            keys = (serial, *(f"{serial}-{number}" for number in range(2, len(taken) + 2)))
            self._claims[feed] = key = next(key for key in keys if key not in taken)
            self._last_feeds[key] = feed
            return key

    def place(self, key: str, port: str = "") -> int:
        """Where a board, or a port that has none yet, stands in a list: in the order of the feeds."""
        own = self._last_feeds.get(key)
        places = (n for n, feed in enumerate(self._feeds) if (feed is own if own else feed.port == port))
        return next(places, 0)

    def release(self, feed: Feed) -> None:
        with self._lock:
            self._claims.pop(feed, None)

    def _feed(self, feed: Feed) -> None:
        try:
            feed.run(self)
        except BaseException as error:
            self._errors.append(error)
            self.stop()

    def _serve(self, outlet: _Outlet) -> None:
        sink = outlet.sink
        try:
            try:
                sink.open(self)
                is_last_turn = False
                while not is_last_turn:
                    is_last_turn = self._fed.wait(_TURN_S)
                    for update in outlet.drain():
                        sink.take(update)
                    sink.tick()
            finally:
                outlet.is_closed = True
                sink.close()
        except BrokenPipeError as error:  # as after `| head`
            self._errors.append(error)
            self.stop()
        except Exception as error:
            failure = (
                error
                if isinstance(error, EvencellError)
                else EvencellError(f"{sink.name} failed: {error!r}.")
            )
            self._errors.append(failure)
            self.report(sink.name, str(failure))
        if all(each.is_closed for each in self._outlets):
            self.stop()


def _join(threads: list[threading.Thread]) -> None:
    for thread in threads:
        if thread.is_alive():
            thread.join()
