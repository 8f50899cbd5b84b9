"""The terminal view of several boards, and its keys."""

import io
import os
import re
import select
import subprocess
import sys
import termios
from concurrent.futures import Future

import pytest
from rich.console import Console

from evencell.device.updates import Event
from evencell.monitor.core import Feed, Monitor
from evencell.monitor.keys import parse_keys
from evencell.monitor.panel import Panel
from made_up import HOSTILE, HOT, batch, sample, source, until
from support import long


class Boards(Feed):
    def __init__(self):
        self.sent = []

    def run(self, monitor):
        raise NotImplementedError

    def command(self, key, name):
        if key != "b0":
            self.sent.append((key, name))
            (done := Future()).set_result(None)
            return done
        return None


def board(number, cells=4, name="", **changes):
    about = source(f"b{number}", f"/dev/ttyACM{number}", cell_count=cells, name=name or f"pack-{number}")
    return batch([sample(1, [3.5 + cell / 1000 for cell in range(cells)], **changes)], about)


def picture(*steps, feed=None):
    """Each step is an update or a key."""
    stream = io.StringIO()
    panel = Panel(Console(file=stream, width=80, height=24, force_terminal=False))
    panel.open(Monitor([feed or Boards()], []))
    for step in steps:
        panel.press(step) if isinstance(step, str) else panel.take(step)
    panel.tick()
    panel.close()
    lines = stream.getvalue().splitlines()
    assert len(lines) < 24 and max(map(len, lines)) <= 80 and all(line.isprintable() for line in lines)
    return stream.getvalue()


@pytest.mark.parametrize("cells", [4, 12, 24, 48, 72])
def test_every_cell_and_the_fault_show_at_80_by_24(cells):
    text = picture(board(1, cells, faults=HOT))
    assert all(re.search(rf"\b{cell + 1} +3\.{500 + cell}", text) for cell in range(cells))
    assert "cell 2 is too hot" in text


def test_of_too_many_cells_the_furthest_out_show():
    text = picture(board(1, 200))
    assert (
        re.search(r"the \d+ of 200 cells", text)
        and "3.500" in text
        and "3.699" in text
        and "3.600" not in text
    )


def test_a_master_shows_charge_beside_all_its_cells():
    extras = {f"port{n}_ma": 1234 for n in range(16)} | {f"soc{n}_bp": 4000 + 10 * n for n in range(1, 25)}
    text = picture(board(1, 24, extras=extras | {"soc3_bp": -1}))
    assert (
        re.search(r"24 +3\.523.* 42\.4", text) and re.search(r" 3 +3\.502.* \?", text) and "soc1" not in text
    )


def test_several_boards_show_in_a_list_above_the_selected_one():
    steps = [
        board(1, 24),
        board(2, faults=HOT, state="fault"),
        board(3),
        Event(0, "unplugged", "Gone.", "b3"),
    ]
    text = picture(*steps)
    assert re.search(
        r"> pack-1 +IDLE +23 mV.*\n  pack-2 +FAULT.*overtemperature\n  pack-3 +STALE +Gone", text
    )
    assert all(f"3.{500 + cell}" in text for cell in range(24))
    zoomed = picture(*steps, "down", "enter")
    assert "cell 2 is too hot" in zoomed and "pack-1" not in zoomed


def test_a_long_list_scrolls_and_counts_the_trouble_out_of_sight():
    text = picture(board(0, faults=HOT), *map(board, range(1, 32)), "up")
    assert "> pack-31" in text and "pack-0 " not in text and "1 fault, 0 stale" in text


def test_keys_command_the_selected_board_and_a_failure_is_not_covered_up():
    feed = Boards()
    text = picture(board(0), board(1), board(2), "j", "s", "j", "c", "x", "X", feed=feed)
    assert feed.sent == [("b1", "start"), ("b2", "clear"), ("b2", "stop"), ("b1", "stop"), ("b2", "stop")]
    assert "stop pack-0: That board is not connected" in text


def test_names_stay_text():
    text = picture(board(1, name="[/b]\x1b[2J"), board(2, name=HOSTILE), Event(0, "reboot", HOSTILE, "b1"))
    assert text.count("[/b]?[2J") >= 3


def test_escape_sequences_and_pasted_text_are_no_commands():
    assert parse_keys("\x1b[Bx\n") == ["down", "x", "enter"]
    assert not {"s", "c"} & set(parse_keys("\x1b[?1;2c\x1bs"))
    assert parse_keys("ls -s docs\n") == []
    assert not {"s", "c"} & {*parse_keys("ls\n"), *parse_keys("yes"), *parse_keys("cd")}
    assert (parse_keys("s"), parse_keys("xq")) == (["s"], ["x", "q"])


@long
def test_keys_in_a_real_terminal():
    master, slave = os.openpty()
    termios.tcsetwinsize(slave, (24, 80))
    before, seen = termios.tcgetattr(slave), bytearray()
    program = "import os; os.login_tty(os.dup(0)); from evencell.cli import main; main()"
    command = [sys.executable, "-c", program, "monitor", "-p", "virtual:zcs", "--set", "autostart=false"]

    def shows(words):
        while select.select([master], [], [], 0)[0]:
            seen.extend(os.read(master, 65536))
        return words in seen

    with subprocess.Popen(
        command, stdin=slave, stdout=slave, stderr=slave, env=os.environ | {"TERM": "xterm"}
    ) as monitor:
        try:
            for words, key in (
                (b"stopped by command", b"s"),
                (b"BALANCING", b"x"),
                (b"stop zcs: done", b"q"),
            ):
                until(lambda: shows(words))  # noqa: B023
                os.write(master, key)
            until(lambda: shows(b"") and monitor.poll() is not None)
        finally:
            monitor.kill()
    assert monitor.returncode == 0 and termios.tcgetattr(slave) == before
    os.close(master)
    os.close(slave)
