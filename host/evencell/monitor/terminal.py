"""The live view of a board in a terminal."""

import math
from collections.abc import Callable
from time import monotonic
from typing import Self

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.segment import Segment
from rich.text import Text

from evencell.device.telemetry import Description, Sample
from evencell.monitor.glyphs import ASCII_STAND_INS
from evencell.monitor.screen import Screen
from evencell.monitor.text import encodable

_REDRAW_S = 0.125


class Canvas:
    """Draws lines a few times a second. The last picture stays on screen."""

    def __init__(self, console: Console, lines: Callable[[int, int], list[Text]]) -> None:
        self._lines = lines  # for a width and a height
        # No refresh thread: drawing between frames needs no lock, and its errors reach the caller.
        self._live = Live(self, console=console, auto_refresh=False, vertical_overflow="crop")
        self._drawn_s = -math.inf

    def __enter__(self) -> Self:
        self._live.start(refresh=True)
        return self

    def __exit__(self, *exception: object) -> None:
        self._live.stop()

    def draw(self, at_once: bool = False) -> None:
        if at_once or monotonic() - self._drawn_s >= _REDRAW_S:
            self._live.refresh()
            # Timed from the end, so that a slow terminal still leaves time to read frames.
            self._drawn_s = monotonic()

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        height = max(console.height - 1, 1)  # the prompt needs a line at exit
        for line in self._lines(options.max_width, height)[:height]:
            line.truncate(options.max_width, overflow="crop")
            for text, style, _ in line.render(console):
                if options.ascii_only:
                    text = text.translate(ASCII_STAND_INS)
                yield Segment(encodable(text, options.encoding), style or console.get_style(line.style))
            yield Segment.line()


class TerminalView(Canvas):
    """One board, for a caller that reads the frames itself."""

    def __init__(self, console: Console, subtitle: str = "") -> None:
        self._screen = Screen(subtitle)
        super().__init__(console, self._screen.lines)

    def show(self, description: Description, sample: Sample) -> None:
        self._screen.add(description, sample)
        self.draw()
