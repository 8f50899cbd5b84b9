"""However Python stops, the gates go off. Judged by the pins, on both simulated boards."""

import pytest

from evencell.device.board import Board
from evencell.device.flash import flash
from evencell.device.link import NoAnswer
from evencell.device.transport import Transport
from evencell.profiles.build import Recipe
from evencell.profiles.load import load_profile
from support import BOTH_KINDS, changed_firmware, fault_list, running

QUICK = ("tick_ms=25", "pause_ms=25")
MISCHIEF = """
    def do_hang(self, request):
        machine.Pin(25, machine.Pin.OUT, value=1).value(0)  # marks the instant
        import time
        time.sleep_ms(30)  # a virtual board hands its pin writes over only in a long wait
        while True:
            pass

    def do_raise(self, request):
        return 1 // 0

    def do_stall(self, request):
        import time
        time.sleep_ms(400)

    def do_stop("""


@pytest.fixture(params=BOTH_KINDS)
def board(request, tmp_path):
    """With its gates running, its pins logged, and three more commands."""
    firmware = changed_firmware(tmp_path, ("commands.py", "\n    def do_stop(", MISCHIEF))
    with running(*QUICK, kind=request.param, firmware=firmware) as board:
        assert board.wait_for(lambda sample: sample.gates_on, 1).gates_on
        board.port.simulation.circuit.edges = []
        board.port.simulation.run(0.002)
        assert board.port.simulation.circuit.edges
        yield board


def send(board, command):
    began_s = board.port.now_s()
    with pytest.raises(NoAnswer):
        board.link.command(command, timeout_s=0.03)
    return began_s


def gates_off_at_s(board):
    time_s, levels = board.port.simulation.circuit.edges[-1]
    assert levels == 0
    return time_s


def reboot_by_watchdog(board):
    simulation = board.port.simulation
    if hasattr(simulation, "mcu"):  # spare the emulator a second of spinning
        simulation.mcu.clock.tick(1.1e9)
    edges = len(simulation.circuit.edges)
    while not simulation.watchdog_resets and simulation.time_s < 4:
        simulation.run(0.02)
    assert simulation.watchdog_resets == 1
    sample = Board(board.port).settled_sample()
    assert len(simulation.circuit.edges) == edges
    assert fault_list(sample) == [("watchdog", None)]


def test_an_endless_loop_parks_the_gates_and_the_watchdog_follows(board):
    send(board, "hang")
    board.port.simulation.run(0.27)
    hung_s = next(time_s for time_s, levels in board.port.simulation.circuit.edges if levels >> 25 & 1)
    assert 0.2 < gates_off_at_s(board) - hung_s < 0.24
    reboot_by_watchdog(board)


def test_an_exception_turns_the_gates_off_and_is_remembered(board):
    began_s = send(board, "raise")
    assert gates_off_at_s(board) - began_s < 0.03  # the command may wait for a scan to end
    board.port.simulation.run(0.2)  # the history and the last frames go to flash first
    board.link.receive(0.05)
    assert any("ZeroDivisionError" in line for line in board.link.console)
    reboot_by_watchdog(board)
    assert [entry[0] for entry in board.command("history")["faults"]] == [14, 11]


def test_a_stall_longer_than_the_lease_is_a_fault(board):
    board.command("stall")
    assert fault_list(board.wait_for(lambda sample: sample.faults, 0.2)) == [("late_tick", None)]


def test_a_stop_gets_through_although_every_tick_overruns(tmp_path):
    slow = "        supervise()\n        __import__('time').sleep_ms(30 * converter.running)\n"
    with running(
        *QUICK, firmware=changed_firmware(tmp_path, ("board.py", "        supervise()\n", slow))
    ) as board:
        assert board.wait_for(lambda sample: sample.gates_on, 1).gates_on
        board.link.command("stop", timeout_s=0.5)
        assert board.wait_for(lambda sample: sample.stopped, 0.2).stopped
        assert not board.sample().gates_on


def test_ctrl_c_turns_the_gates_off_and_an_upload_outlasts_the_watchdog(board):
    port, simulation = board.port, board.port.simulation
    began_s = port.now_s()
    port.write(b"\x03")
    assert board.wait_for(lambda sample: sample.state == "maintenance", 0.2).state == "maintenance"
    assert gates_off_at_s(board) - began_s < 0.002

    transport = Transport(port)
    transport.enter_raw_repl(soft_reset=False)
    transport.fs_writefile("notes.bin", bytes(range(256)) * 4, progress_callback=lambda *_: simulation.run(1))
    assert transport.fs_readfile("notes.bin") == bytes(range(256)) * 4
    assert port.now_s() - began_s > 4 and simulation.watchdog_resets == 0
    assert gates_off_at_s(board) - began_s < 0.002


def test_ctrl_c_in_the_middle_of_a_start_leaves_no_gate_on(tmp_path):
    edit = (
        "gates/feed.py",
        "            control.active(1)\n",
        "            control.active(1)\n            raise KeyboardInterrupt\n",
    )
    with running(firmware=changed_firmware(tmp_path, edit)) as board:
        board.port.simulation.circuit.edges = []
        assert board.wait_for(lambda sample: sample.state == "maintenance", 1).state == "maintenance"
        interrupted_s = board.port.now_s()
        board.port.simulation.run(0.02)
        assert gates_off_at_s(board) <= interrupted_s


def test_flashing_a_running_board(board):
    flashed = flash(board.port, Recipe(load_profile("zcs", [*QUICK, "autostart=false"])))
    assert flashed.sent[:2] == ["balancer/commands.mpy", "evencell.json"]
    assert flashed.board.settled_sample().stopped
    assert board.port.simulation.watchdog_resets == board.port.simulation.circuit.levels == 0


def test_boot_lowers_gates_that_a_soft_reset_left_high(board):
    port, circuit = board.port, board.port.simulation.circuit
    transport = Transport(port)
    transport.enter_raw_repl(soft_reset=False)
    transport.exec(
        "import machine, os; machine.Pin(2, machine.Pin.OUT, value=1); os.remove('balancer/app.mpy')"
    )
    assert circuit.levels == 4
    transport.exit_raw_repl()
    port.write(b"\x04")
    with pytest.raises(NoAnswer, match="ImportError"):  # even firmware that cannot load gets that far
        Board(port, timeout_s=0.5)
    assert circuit.levels == 0
