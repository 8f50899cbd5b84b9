"""Trouble on the cable. The real firmware runs behind a pseudo-terminal, which stands in for the serial device."""

import contextlib
import io
import os
import queue
import random
import subprocess
import sys
import threading
import time
import tty

import numpy as np
import pytest
from rich.console import Console

import evencell
from evencell.device.ports import Disconnected, SerialPort
from evencell.monitor.core import Monitor
from evencell.monitor.lines import LinesSink
from evencell.monitor.live import LiveFeed
from evencell.monitor.panel import Panel
from evencell.monitor.recorder import Recorder
from evencell.monitor.web.history import MemoryHistory
from evencell.monitor.web.live import LiveBoards
from evencell.recording.reader import Reader
from made_up import Kept, monitoring, until
from support import long, simulated_port


class Cable:
    def __init__(self, path, simulation):
        self.name, self.simulation, self.noise = str(path), simulation, 0.0
        self.is_cut, self._actions, self._master = False, queue.SimpleQueue(), None

    def do(self, action):
        """Between two steps of the board."""
        self._actions.put((action, done := threading.Event()))
        done.wait()

    def plug(self):
        self._master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(self._master, False)
        os.symlink(os.ttyname(slave), self.name)
        os.close(slave)

    def unplug(self):
        os.unlink(self.name)
        os.close(self._master)
        self._master = None

    def run(self):
        dice = random.Random(1)
        while not self.is_cut:
            while not self._actions.empty():
                action, done = self._actions.get()
                action()
                done.set()
            self.simulation.run(0.1)
            data = bytes(byte ^ 4 if dice.random() < self.noise else byte for byte in self.simulation.output)
            self.simulation.output.clear()
            if self._master:
                with contextlib.suppress(OSError):  # nothing to read, or nobody at the other end
                    os.write(self._master, data)
                    self.simulation.input += os.read(self._master, 4096)
            time.sleep(0.02)


@pytest.fixture
def cable(tmp_path):
    with simulated_port("autostart=false", "name=first") as port:
        cable = Cable(tmp_path / "tty", port.simulation)
        cable.plug()
        (thread := threading.Thread(target=cable.run)).start()
        yield cable
        cable.is_cut = True
        thread.join()
        cable.unplug()


def feed(cable, **options):
    return LiveFeed(lambda: SerialPort(cable.name), cable.name, **options)


def more_frames(kept):
    count = len(kept.samples)
    until(lambda: len(kept.samples) > count + 5)


def test_unplugging_a_reboot_noise_and_the_prompt_are_named_recorded_and_recovered_from(cable, tmp_path):
    kept = Kept()
    with monitoring([feed(cable)], [kept, Recorder(tmp_path / "run.db")]) as monitor:
        more_frames(kept)
        (key,) = monitor.latest
        for name in ("clear", "start", "stop"):
            monitor.command(key, name).result()
            until(lambda: kept.samples[-1].stopped == (name != "start"))  # noqa: B023
        more_frames(kept)
        assert not kept.of_kind("gap", "reboot")

        cable.do(cable.unplug)
        until(lambda: kept.of_kind("unplugged"))
        with pytest.raises(evencell.BoardError, match="not connected"):
            monitor.command(key, "start").result()
        cable.do(cable.plug)
        assert until(lambda: kept.of_kind("gap"))[0].details["cause"] == "away"
        assert kept.samples[-1].stopped  # the start was not saved up for its return

        cable.do(cable.simulation.power_cycle)
        rebooted_s = until(lambda: kept.of_kind("reboot"))[0].utc_s
        until(lambda: any(2.5 < e.utc_s - rebooted_s < 3.2 for e in kept.of_kind("tick_wrap")))  # due 3 s in
        cable.noise = 0.005
        until(lambda: "noisy" in kept.of_kind("gap")[-1].message)
        cable.noise = 0
        more_frames(kept)

        cable.do(lambda: cable.simulation.input.extend(b"\x03"))
        assert "MicroPython prompt" in until(lambda: kept.of_kind("silent"))[-1].message
        cable.do(lambda: cable.simulation.input.extend(b"\x04"))
        until(lambda: len(kept.of_kind("reboot")) == 2)
        more_frames(kept)
    with Reader(tmp_path / "run.db") as recording:
        assert sorted(e.message for e in recording.events()) == sorted(e.message for e in kept.events)
        assert [one for block in recording.blocks(key) for one in block.samples()] == kept.samples
        assert (np.diff(recording.series().utc_s) > 0).all()
    assert {round(sample.cell_v[0], 1) for sample in kept.samples if sample.valid} <= {12.4, 12.5}


def test_a_stop_just_before_quitting_reaches_the_board(cable):
    with monitoring([feed(cable)], [kept := Kept()]) as monitor:
        more_frames(kept)
        (key,) = monitor.latest
        monitor.command(key, "start").result()
        until(lambda: not kept.samples[-1].stopped)
        monitor.command(key, "stop")
    with evencell.connect(cable.name) as board:
        assert next(board.samples()).stopped


def test_views_list_boards_as_their_ports_were_given_and_stop_waiting_for_a_named_one(cable, capsys):
    """The board that was asked for by name answers last, and its device's name is the longer."""
    is_attached = threading.Event()

    def open_by_name():
        if not is_attached.is_set():
            raise Disconnected("It is not attached.")
        return SerialPort(cable.name)

    panel, page = Panel(Console(file=io.StringIO())), LiveBoards(MemoryHistory())

    with simulated_port("autostart=false", "name=second") as second:
        second.set_speed(1)
        feeds = [LiveFeed(open_by_name, "rack-1", wait=True), LiveFeed(lambda: second, "z")]
        with monitoring(feeds, [panel, page, LinesSink(None)]) as monitor:
            until(lambda: monitor.latest and page.state("", None)["troubles"])
            is_attached.set()
            until(lambda: len(monitor.latest) == 2)
    assert [line.plain[2:].split()[0] for line in panel.lines(80, 8)[1:] if line] == ["first", "second"]
    state = page.state("", None)
    assert [board["label"] for board in state["boards"]] == ["first", "second"] and not state["troubles"]
    assert f"Connected on {cable.name}" in capsys.readouterr().err


def test_a_port_that_is_locked_is_an_error_or_is_waited_for(cable):
    kept = Kept()
    with contextlib.ExitStack() as other:
        other.enter_context(SerialPort(cable.name))
        with pytest.raises(evencell.BoardError, match="another program is using it"):
            Monitor([feed(cable)], [kept]).run()
        with monitoring([feed(cable, wait=True)], [kept]):
            until(lambda: kept.of_kind("busy"))
            other.close()
            more_frames(kept)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says who has a device open")
def test_a_program_that_ignores_the_lock_and_takes_the_bytes_is_named(cable):
    kept = Kept()
    reading = "import os, select, sys\nfd = os.open(sys.argv[1], os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)\n"
    reading += "while select.select([fd], [], []):\n try: os.read(fd, 4096)\n except OSError: pass"
    with monitoring([feed(cable)], [kept]):
        more_frames(kept)
        with subprocess.Popen([sys.executable, "-S", "-c", reading, cable.name]) as thief:
            try:
                until(lambda: any(f"process {thief.pid}" in event.message for event in kept.events))
            finally:
                thief.kill()
        more_frames(kept)


@long
def test_another_board_on_the_port_is_another_board(cable):
    kept = Kept()
    with (
        simulated_port("autostart=false", board="flyback-7") as second,
        monitoring([feed(cable)], [kept]) as monitor,
    ):
        more_frames(kept)
        (first_key,), first = monitor.latest, cable.simulation
        cable.do(lambda: setattr(cable, "simulation", second.simulation))
        until(lambda: len(kept.samples[-1].cell_v) == 14)
        assert len(monitor.latest) == 2 and kept.of_kind("unplugged")[0].serial == first_key
        with pytest.raises(evencell.BoardError, match="not connected"):
            monitor.command(first_key, "start").result()
        cable.do(lambda: setattr(cable, "simulation", first))
