"""The firmware's decisions on a log, with the gates off throughout."""

import pytest

from evencell.device.board import Board
from evencell.device.ports import open_port
from evencell.errors import InputError
from evencell.profiles.load import load_profile, shipped_names
from evencell.profiles.system import load_board
from evencell.replay.boards import board_for
from evencell.replay.checks import check
from evencell.replay.player import Player
from evencell.replay.read import read_log
from made_up import batch, record, sample, source
from support import SAMPLES, evencell, evencell_json, fault_list, long, needs_samples, served

# The llc profile starts at a spread of 20 mV, stops at 10 mV, and allows 4250 mV and 55 °C.
STORY = [
    (4.2, 4.215, 25, "idle"),
    (4.2, 4.219, 25, None),
    (4.2, 4.22, 25, "balancing"),
    (4.2, 4.211, 25, None),
    (4.2, 4.21, 25, "idle"),
    (4.245, 4.251, 25, "overvoltage cell 3"),
    (4.245, 4.251, 56, "overtemperature cell 1"),
    (4.2, 4.2, 25, "cleared, idle"),
]


def write_log(folder, rows, count=3):
    header = ",".join(["time", *(f"V{number + 1}" for number in range(count)), "temp"])
    lines = [
        f"{n},{f'{low},' * (count - 1)}{high},{celsius}" for n, (low, high, celsius, *_) in enumerate(rows)
    ]
    (folder / "log.csv").write_text("\n".join([header, *lines, ""]))
    return folder / "log.csv"


def test_each_decision_and_fault_comes_at_its_row(tmp_path):
    outcome = evencell_json("replay", write_log(tmp_path, STORY), status=1)
    assert [(event["time_s"], event["what"]) for event in outcome["events"]] == [
        (row, what) for row, (*_, story) in enumerate(STORY) if story for what in story.split(", ")
    ]
    assert outcome["rows_replayed"] == len(STORY) and len(outcome["faults"]) == 2


def test_a_loose_wire_is_named_but_a_step_across_a_gap_is_not(tmp_path):
    rows = [f"{t},3.7,3.7" for t in range(8)] + [f"{t},3.2,4.2" for t in range(100, 108)] + ["108,4.0,3.4"]
    (tmp_path / "log.csv").write_text("\n".join(["t,V1,V2", *rows, ""]))
    lines = evencell("replay", tmp_path / "log.csv", status=1).stdout.splitlines()
    assert ["line 18" in line for line in lines if "FAULT open_wire cell 1" in line] == [True]
    assert any("gap: 93 s" in line for line in lines)


def test_a_board_that_the_port_does_not_run_is_refused(tmp_path):
    log = read_log(write_log(tmp_path, STORY))
    with pytest.raises(InputError, match="does not run flyback"), board_for(log, "flyback", "virtual:llc"):
        pass


def replayed_with_pins_logged(folder, port):
    profile = load_board(port.partition(":")[2].removesuffix(",bench"))
    low_v = (profile.settings["start_cell_mv"] + profile.settings["overvoltage_mv"]) / 2000
    high_v = low_v + 1.5 * profile.settings["start_spread_mv"] / 1000
    log = read_log(write_log(folder, [(low_v, high_v, 25)] * 4, profile.cells.count))
    with board_for(log, None, port) as (board, _):
        board.command("stop")
        circuit = board.port.simulation.circuit
        circuit.edges = []
        events = list(Player(board, profile, log, check(log)).play())
        after = board.sample()
    assert after.stopped and not after.injected
    gates = sum(1 << gpio for gpio, _ in profile.gate_gpios() if gpio not in circuit.wires)
    assert not [levels for _, levels in circuit.edges if levels & gates]
    return [event.state for event in events]


@pytest.mark.parametrize(
    "port",
    ["virtual:llc,bench", *(pytest.param(f"virtual:{name}", marks=long) for name in shipped_names())],
)
def test_no_gate_moves_while_the_firmware_decides_to_balance(tmp_path, port):
    assert replayed_with_pins_logged(tmp_path, port) == ["balancing"]


@long
def test_a_replay_on_a_master_moves_no_charge_in_its_slaves(tmp_path):
    log = read_log(write_log(tmp_path, [(3.6, 3.9, 25)] * 40, 24))
    with board_for(log, "hierarchical", None) as (board, profile):
        board.command("stop")
        board.port.simulation.run(1)
        slaves = [peer.circuit for peer in board.port.simulation.peers]
        for circuit in slaves:
            circuit.edges = []
        list(Player(board, profile, log, check(log)).play())
    enable = 1 << load_profile("slave").gates.enable_gpio
    assert len(slaves) == 3 and not [levels for each in slaves for _, levels in each.edges if levels & enable]


@long
def test_a_recording_replays_on_the_profile_and_settings_that_made_it(tmp_path):
    settings = load_profile("flyback", ["start_spread_mv=150"]).settings
    frames = [sample(tick, (3.7, 3.7, 3.7, 3.7 + 0.02 * tick)) for tick in range(12)]
    path = record(tmp_path / "run.db", batch(frames, source(board="flyback", settings=settings)))
    outcome = evencell_json("replay", path)
    assert outcome["port"] == "virtual:flyback"
    assert [(event["time_s"], event["state"]) for event in outcome["events"]] == [
        (0, "idle"),
        (0.8, "balancing"),
    ]


@long
def test_through_a_real_port(tmp_path):
    path = write_log(tmp_path, [(12.2, 12.4, 25), (12.2, 14.8, 25)], count=4)
    with served() as url:
        outcome = evencell_json("replay", path, "--port", url, status=1)
        assert [event["what"] for event in outcome["events"]] == ["balancing", "overvoltage cell 4"]
        with open_port(url) as port:
            board = Board(port)
            after = board.settled_sample()
            assert after.stopped and not (after.faults or after.injected or after.gates_on)
            board.inject([15.0] * 4, [7500])
            assert fault_list(board.wait_for(lambda now: now.faults, 20))
        assert "has a fault of its own" in evencell("replay", path, "--port", url, status=2).stderr


@long
@needs_samples
def test_the_public_eight_cell_log():
    outcome = evencell_json("replay", SAMPLES / "cells" / "pack_8s_charge.csv")
    assert outcome["rows_replayed"] == 3000 and outcome["faults"] == []
    assert (outcome["events"][0]["what"], outcome["events"][0]["line"]) == ("balancing", 2)
