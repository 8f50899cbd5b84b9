"""However a run ends, the gates go off and the port is free."""

import contextlib
import signal
import subprocess
import sys
import time

import pytest

from balancer import protocol
from evencell.device.attend import PATIENCE_MS
from evencell.device.board import Board
from evencell.device.lock import locked_port
from evencell.device.ports import open_port
from evencell.errors import BoardError
from support import evencell, long, running, served

# It leaves the gates on and waits for longer than the board's patience, as for an instrument.
WAITING_TEST = f"""
import pathlib, time

def test_waits(rig):
    rig.run_gates()
    started_s = rig.board.sample().time_s
    time.sleep({PATIENCE_MS / 1000 + 0.5})
    rig.expect(lambda now: now.time_s > started_s + {PATIENCE_MS / 1000 + 0.3}, "time to pass", 60)
    assert not rig.board.sample().stopped
    (pathlib.Path(__file__).parent / "ready").touch()
    while not (pathlib.Path(__file__).parent / "fail").exists():
        rig.board.sample(60)
    assert False
"""


def beat(board, patience_ms):
    board.port.write(bytes(protocol.encode(protocol.HEARTBEAT, 0, patience_ms.to_bytes(2, "little"))))


def test_a_board_stops_when_the_heartbeat_does():
    with running(board="flyback") as board:
        simulation = board.port.simulation
        board.command("start", force=True)
        for patience_ms in (300, 300, 0, None, None):  # 0 ends the watch
            if patience_ms is not None:
                beat(board, patience_ms)
            assert not board.wait_for(lambda now: now.stopped, 0.2).stopped
        assert board.wait_for(lambda now: now.gates_on, 1).gates_on
        beat(board, 100)
        simulation.run(0.101 + board.description.tick_ms / 1000)
        simulation.circuit.edges = []
        simulation.run(0.5)
        assert not simulation.circuit.edges and not simulation.circuit.levels
        board.link.frames.clear()
        assert board.wait_for(lambda now: now.stopped, 0.1).stopped


def test_a_port_has_one_holder_under_any_of_its_names(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    with locked_port("socket://localhost:7000"), locked_port("socket://127.0.0.1:7001"):
        refusal = pytest.raises(BoardError, match=r"another evencell run \(process \d+\)")
        with refusal, locked_port("socket://127.0.0.1:7000?logging=info"):
            pass
    with locked_port("socket://127.0.0.1:7000"):
        pass


@contextlib.contextmanager
def waiting_run(folder, url):
    (folder / "test_waiting.py").write_text(WAITING_TEST)
    command = [sys.executable, "-m", "evencell", "hil", "-b", "zcs", "-p", url, "--suite", folder]
    command += ["--html", folder / "report.html"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        try:
            while not (folder / "ready").exists():
                assert process.poll() is None, process.stdout.read()
                time.sleep(0.1)
            yield process
        finally:
            process.kill()


@long
@pytest.mark.parametrize("ending", ["failure", "SIGINT", "SIGTERM", "SIGKILL"])
def test_gates_are_off_afterwards(tmp_path, ending):
    with served() as url, waiting_run(tmp_path, url) as process:
        if ending == "failure":
            assert "locked by another" in evencell("hil", "-b", "zcs", "-p", url, status=1).stderr
            (tmp_path / "fail").touch()
        else:
            process.send_signal(getattr(signal, ending))
        printed = process.communicate()[0]
        with locked_port(url), open_port(url) as port:
            board = Board(port, 60)
            sample = board.sample(60)
            until_s = sample.time_s + (PATIENCE_MS / 1000 + 0.2) * (ending == "SIGKILL")
            while sample.time_s < until_s and not sample.stopped:
                sample = board.sample(60)
    assert sample.stopped and not sample.gates_on and not sample.injected
    if ending != "SIGKILL":
        assert process.returncode == (1 if ending == "failure" else 130) and "Traceback" not in printed
        assert ("Did not run to its end" in (tmp_path / "report.html").read_text()) == (ending != "failure")
