"""The link, between the host and the firmware on the real interpreter."""

import json
import random

import pytest

from balancer import protocol
from evencell.device.board import Board
from evencell.device.link import NoAnswer, Refused
from evencell.errors import BoardError, InputError
from support import running, simulated_port


@pytest.fixture
def board():
    with running("autostart=false") as board:
        yield board


def replies(port, line):
    port.write(bytes(line))
    port.simulation.run(0.05)
    frames = [protocol.decode(line) for line in port.read(0).split(b"\n")]
    return [json.loads(frame[3]) for frame in frames if frame and frame[1] == protocol.REPLY]


def test_a_retried_command_is_answered_again_but_not_done_again(board):
    board.inject([15, 12, 12, 12], [6000])
    board.settled_sample()
    clear = protocol.encode(protocol.COMMAND, 5, b'{"do":"clear"}')
    assert replies(board.port, clear) == [{}]
    board.port.simulation.run(0.3)
    times_latched = len(board.port.simulation.flash_writes)
    assert replies(board.port, clear) == [{}]
    board.port.simulation.run(0.3)
    assert len(board.port.simulation.flash_writes) == times_latched  # a second clear would latch it anew


def test_commands_get_through_a_line_that_loses_and_damages_bytes(board):
    port, dice = board.port, random.Random(4)

    def spoil(data):
        spoilt = (dice.randrange(4, 256) if dice.random() < 0.002 else byte for byte in data)
        return bytes(byte for byte in spoilt if dice.random() > 0.002)

    read, write = port.read, port.write
    port.read, port.write = lambda timeout_s: spoil(read(timeout_s)), lambda data: write(spoil(data))
    for spread_mv in range(40, 50):
        reply = board.link.command("set", timeout_s=60, values={"start_spread_mv": spread_mv})
        assert reply["settings"]["start_spread_mv"] == spread_mv


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"[1]",
        b"\xff\xfe",
        b"[" * 600,
        b'{"do":7}',
        b'{"do":"set","values":[]}',
        b'{"do":"set","values":{"run_ms":1e9}}',
        b'{"do":"inject","cell_mv":[1,2,3,"x"]}',
        b'{"do":"capture","probe":99999999999999999999}',
        b'{"do":"trace","start":0}',
        b'{"do":"calibration","gain_ppm":null}',
    ],
)
def test_a_bad_request_gets_an_error_and_the_board_carries_on(board, payload):
    (reply,) = replies(board.port, protocol.encode(protocol.COMMAND, 9, payload))
    assert reply["error"]
    assert not board.settled_sample().faults


def test_a_flood_of_input_delays_no_tick(board):
    first = board.sample()
    board.port.write(b"#" + b"A" * 20_000)
    last = [board.sample() for _ in range(5)][-1]
    assert (last.seq - first.seq, round(last.time_s - first.time_s, 2)) == (5, 0.5)
    assert board.describe().board == "zcs"


def test_other_link_versions_are_named_by_both_ends(board, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(protocol, "VERSION", 2)
        line = protocol.encode(protocol.COMMAND, 1, b'{"do":"start"}')
        with pytest.raises(BoardError, match="speaks link version 1"):
            board.sample()
    assert replies(board.port, line) == [{"error": "this firmware speaks link version 1"}]


def test_limits_and_refusals(board):
    with pytest.raises(InputError, match="too long"):
        board.command("set", values={"x" * 800: 1})
    with pytest.raises(Refused, match="cannot go past"):
        board.command("set", values={"overvoltage_mv": 20000})


def test_a_board_at_its_prompt_is_named_and_runs_no_command_as_code():
    with simulated_port(blank=True) as port:
        with pytest.raises(NoAnswer, match="MicroPython prompt"):
            Board(port, timeout_s=1)
        port.write(b"\r")
        assert b"Error" not in port.read(0.1)
