"""Key presses from the terminal, without waiting and without Enter."""

import contextlib
import os
import re
import sys
from collections.abc import Callable, Iterator

_KEY = re.compile(r"\x1b[\[O][0-?]*[ -/]*[@-~]|\x1b?.", re.DOTALL)  # an escape sequence is one key
_NAMES = {"\x1b[A": "up", "\x1bOA": "up", "\x1b[B": "down", "\x1bOB": "down", "\n": "enter", "\r": "enter"}
_MOST_LETTERS_AT_ONCE = 3
_ONLY_ALONE = ("s", "c")  # start and clear, either of which can set a power stage switching


def parse_keys(text: str) -> list[str]:
    """Nothing for pasted text. A short word looks like quick typing, so it only cannot start a board."""
    keys = [_NAMES.get(key, key) for key in _KEY.findall(text)]
    letters = {key for key in keys if len(key) == 1}
    if len(letters) > _MOST_LETTERS_AT_ONCE:
        return []
    return [key for key in keys if key not in _ONLY_ALONE or len(letters) == 1]


if sys.platform == "win32":
    import msvcrt

    @contextlib.contextmanager
    def keyboard() -> Iterator[Callable[[], list[str]] | None]:
        def read() -> list[str]:
            text = ""
            while msvcrt.kbhit():
                key = msvcrt.getwch()
                text += {"H": "\x1b[A", "P": "\x1b[B"}.get(msvcrt.getwch(), "") if key in "\0\xe0" else key
            return parse_keys(text)

        yield read if sys.stdin and sys.stdin.isatty() else None

else:
    import select
    import termios
    import tty

    @contextlib.contextmanager
    def keyboard() -> Iterator[Callable[[], list[str]] | None]:
        """A function that returns the keys pressed since its last call, or None if there is no keyboard."""

        def read() -> list[str]:
            is_ready = os.tcgetpgrp(0) == os.getpgrp() and select.select([0], [], [], 0)[0]
            return parse_keys(os.read(0, 4096).decode(errors="replace")) if is_ready else []

        try:
            before = termios.tcgetattr(0) if os.tcgetpgrp(0) == os.getpgrp() else None
        except (OSError, termios.error):
            before = None
        if before is None:
            yield None
            return
        tty.setcbreak(0)  # which also drops what was typed ahead
        try:
            yield read
        finally:
            with contextlib.suppress(termios.error):  # the terminal has hung up
                termios.tcsetattr(0, termios.TCSAFLUSH, before)
