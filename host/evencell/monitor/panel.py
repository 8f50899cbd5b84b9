"""The monitor's view in a terminal: any number of boards, and keys to command them."""

import contextlib
import time
from collections.abc import Callable
from concurrent.futures import Future

from rich.console import Console
from rich.text import Text

from evencell.device.updates import OUTAGES, Batch, Event, Update
from evencell.monitor.core import Command, Monitor, Sink
from evencell.monitor.keys import keyboard
from evencell.monitor.overview import overview
from evencell.monitor.screen import Screen
from evencell.monitor.terminal import Canvas
from evencell.text import printable

_COMMAND_KEYS: dict[str, Command] = {"s": "start", "x": "stop", "c": "clear"}
_MOVES = {"up": -1, "k": -1, "down": 1, "j": 1, "\t": 1}
_LEAST_DETAIL_LINES = 13
_MESSAGE_S = 4.0
_FAILURE = "bold red"


class Panel(Sink):
    name = "The terminal view"

    def __init__(self, console: Console, subtitle: str = "", can_command: bool = True) -> None:
        self._subtitle = subtitle
        self._can_command = can_command
        self._canvas = Canvas(console, self.lines)
        self._exits = contextlib.ExitStack()
        self._read_keys: Callable[[], list[str]] | None = None
        self._screens: dict[str, Screen] = {}  # by the board's key, or by a port on which none has answered
        self._ports: dict[str, str] = {}
        self._selected = ""
        self._is_zoomed = False
        self._troubles: dict[str, str] = {}  # of other outputs
        self._message, self._message_until_s = Text(), 0.0
        self._sent: list[tuple[str, Future[None]]] = []

    def open(self, monitor: Monitor) -> None:
        super().open(monitor)
        self._read_keys = self._exits.enter_context(keyboard())
        self._exits.enter_context(self._canvas)

    def take(self, update: Update) -> None:
        if isinstance(update, Batch):
            source = update.source
            screen = self._screen(source.key, source.port)
            for sample in update.samples:
                screen.add(source.description, sample)
        else:
            self._take_event(update)

    def tick(self) -> None:
        keys = self._read_keys() if self._read_keys else []
        for key in keys:
            self.press(key)
        for words, future in [sent for sent in self._sent if sent[1].done()]:
            self._sent.remove((words, future))
            error = future.exception()
            self._say(f"{words}: {error or 'done'}", _FAILURE if error else "bold green")
        self._canvas.draw(at_once=bool(keys))

    def close(self) -> None:
        self._read_keys = None  # so that the picture that stays offers no keys
        self._exits.close()

    def press(self, key: str) -> None:
        boards = self._order()
        if key == "q":
            self.monitor.stop()
        elif not boards:
            return
        elif key in _MOVES:
            self._selected = boards[(boards.index(self._selected) + _MOVES[key]) % len(boards)]
        elif key == "enter":
            self._is_zoomed = not self._is_zoomed
        elif self._can_command and key in _COMMAND_KEYS:
            self._send(self._selected, _COMMAND_KEYS[key])
        elif self._can_command and key == "X":
            for board in boards:
                self._send(board, "stop")

    def lines(self, width: int, height: int) -> list[Text]:
        boards = self._order()
        footer = [Text(printable(trouble), _FAILURE) for trouble in self._troubles.values()]
        footer.append(self._message.copy() if time.monotonic() < self._message_until_s else self._hints())
        height -= len(footer)
        if not boards:
            return Screen(self._subtitle).lines(width, height) if self._read_keys else footer[:-1]
        lines = []
        if len(boards) > 1 and not self._is_zoomed:
            lines = overview(
                [self._screens[key] for key in boards], boards.index(self._selected), width, height
            )
            lines += [Text()] * (len(lines) < height)
        if not lines or height - len(lines) >= _LEAST_DETAIL_LINES:
            lines += self._screens[self._selected].lines(width, height - len(lines))
        return lines[: max(height, 1)] + footer

    def _order(self) -> list[str]:
        """Also keeps the selection on a board that is there."""
        boards = sorted(self._screens, key=lambda key: self.monitor.place(key, self._ports[key]))
        if boards and self._selected not in self._screens:
            self._selected = boards[0]
        return boards

    def _screen(self, key: str, port: str) -> Screen:
        if key not in self._screens:
            self._screens[key] = Screen("")
        self._screens[key].subtitle, self._ports[key] = self._subtitle or port, port
        return self._screens[key]

    def _take_event(self, event: Event) -> None:
        screen = self._screens.get(event.serial)
        if event.kind in OUTAGES:
            (screen or self._screen(event.serial or f"port {event.port}", event.port)).notice = event.message
        elif event.kind == "connected":
            waiting = f"port {event.details.get('asked')}"
            self._screens.pop(waiting, None)
            self._screen(event.serial, event.port)
            if self._selected == waiting:
                self._selected = event.serial
        elif event.kind == "output":
            self._troubles[event.details["output"]] = event.message
            if event.details["ok"]:
                self._say(self._troubles.pop(event.details["output"]), "green")
        elif event.kind in ("gap", "reboot", "clock"):
            if screen and isinstance(frames := event.details.get("frames"), int):
                screen.lost_frames += frames
            # The pause leaves the last line free for the keys and their answers.
            if time.monotonic() > self._message_until_s + _MESSAGE_S:
                self._say(f"{self._label(event.serial)}: {event.message}", "yellow")

    def _label(self, key: str) -> str:
        latest = self._screens[key].latest if key in self._screens else None
        return (latest[0].name or latest[0].board) if latest else self._ports.get(key, key)

    def _send(self, key: str, name: Command) -> None:
        self._sent.append((f"{name} {self._label(key)}", self.monitor.command(key, name)))

    def _say(self, message: str, style: str) -> None:
        # One board's failure to stop must not be covered by the next one's success.
        shows_failure = self._message.style == _FAILURE and time.monotonic() < self._message_until_s
        if style == _FAILURE or not shows_failure:
            self._message = Text(printable(message), style)
            self._message_until_s = time.monotonic() + _MESSAGE_S

    def _hints(self) -> Text:
        several = len(self._screens) > 1
        hints = [
            *([("s", "start"), ("x", "stop")] if self._can_command else ()),
            *([("X", "stop all")] if self._can_command and several else ()),
            *([("c", "clear")] if self._can_command else ()),
            *([("j/k", "board"), ("Enter", "list" if self._is_zoomed else "zoom")] if several else ()),
            ("q", "quit"),
        ]
        items = [Text.assemble((key, "bold"), (f" {words}", "dim")) for key, words in hints]
        return Text("   ").join(items if self._read_keys else [])
