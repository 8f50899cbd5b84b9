"""The whole slave: its estimate against the simulated cells' true charge, and what a hang leaves behind."""

import numpy as np
import pytest

from evencell.device.board import Board
from evencell.device.link import NoAnswer
from evencell.hil.slave import follow
from evencell.studies.drive_cycle import read_log, track
from support import (
    BOTH_KINDS,
    SAMPLES,
    changed_firmware,
    evencell_json,
    fault_list,
    long,
    needs_emulator,
    needs_samples,
)
from support import running as running_board

SMALL = "simulation.capacity_mah=200"
HANG = """
    def do_hang(self, request):
        import time
        time.sleep_ms(400)

    def do_stop("""


def running(*overrides, **options):
    return running_board(*overrides, board="slave", **options)


def after(board, duration_s):
    board.port.simulation.run(duration_s)
    board.describe()  # skips the frames that piled up
    return board.sample()


def socs_bp(sample):
    return [sample.extras[f"soc{cell}_bp"] for cell in range(1, 9)]


def true_bp(board):
    return [1e4 * cell.state_of_charge for cell in board.port.simulation.circuit.stage.cells]


def test_counting_includes_the_links_their_loss_and_the_load():
    # The count is trusted so far that the voltage has no say.
    with running(SMALL, "count_error_pct=0", "current_error_ma=0", "voltage_error_mv=30") as board:
        before = np.subtract(socs_bp(after(board, 1)), start_bp := true_bp(board))
        board.port.simulation.circuit.stage.load_a = 5.0
        follow(board, [10, 10, -10, 0, 5, -10, -10])
        sample = after(board, 3)
        assert np.ptp(np.subtract(true_bp(board), start_bp)) > 1200
        assert np.subtract(socs_bp(sample), true_bp(board)) == pytest.approx(before, abs=25)
        assert sample.extras["pack_ma"] == pytest.approx(5000, abs=100)


@long
def test_after_a_reboot_under_load_the_estimate_is_unknown_or_within_its_bound():
    with running(f"cell_v={[3.66] * 8}", "autostart=0") as board:
        simulation = board.port.simulation
        simulation.circuit.stage.load_a = 200.0
        simulation.run(12)
        simulation.power_cycle()
        board = Board(board.port)
        assert socs_bp(after(board, 0.5)) == [-1] * 8
        simulation.circuit.stage.load_a = 0.0
        sample = after(board, 12)
        assert abs(sample.extras["soc1_bp"] - true_bp(board)[0]) < sample.extras["soc1_error_bp"] <= 600


def test_on_the_lfp_plateau_it_says_unknown_and_nothing_moves():
    with running(SMALL, "chemistry=lfp", f"cell_v={[3.29, 3.31] * 3 + [3.3, 3.5]}") as board:
        sample = after(board, 3)
        assert socs_bp(sample)[:7] == [-1] * 7
        assert socs_bp(sample)[7] == pytest.approx(true_bp(board)[7], abs=50)
        assert board.port.simulation.circuit.stage.peak_current_a == 0


@long
def test_alone_it_levels_its_pack():
    run = evencell_json("simulate", "--board", "slave")
    assert run["balanced"] and np.ptp(run["final_cell_v"]) < 0.005 < 0.1 < np.ptp(run["initial_cell_v"])


@pytest.mark.parametrize("kind", BOTH_KINDS)
def test_a_hung_main_loop_leaves_the_links_disabled_although_the_interrupt_runs_on(kind, tmp_path):
    firmware = changed_firmware(tmp_path, ("commands.py", "\n    def do_stop(", HANG))
    with running("autostart=0", kind=kind, firmware=firmware) as board:
        simulation, stage = board.port.simulation, board.port.simulation.circuit.stage
        board.command("start", force=True)
        assert board.wait_for(lambda sample: sample.gates_on, 1).gates_on
        began_s = simulation.time_s
        with pytest.raises(NoAnswer):
            board.link.command("hang", timeout_s=0.03)
        simulation.run(began_s + 0.19 - simulation.time_s)
        assert stage.enabled
        simulation.run(began_s + 0.25 - simulation.time_s)
        assert not stage.enabled and not any(link.lower_a for link in stage.links)
        assert fault_list(board.wait_for(lambda sample: sample.faults, 1)) == [("late_tick", None)]


def test_an_interrupt_that_dies_is_a_fault(tmp_path):
    dying = ("converters/slave.py", "            write(commands)\n", "            write(None, None)\n")
    with running(firmware=changed_firmware(tmp_path, dying)) as board:
        board.command("start", force=True)
        assert fault_list(board.wait_for(lambda sample: sample.faults, 1)) == [("late_tick", None)]
        assert not board.port.simulation.circuit.stage.enabled


@needs_emulator
def test_on_the_emulator_the_loops_are_quick_and_close():
    from evencell.sim.emulator.interrupts import time_steps

    with running("autostart=0", kind="emulator") as board:
        board.command("start", force=True)
        steps = time_steps(board.port.simulation, 25)
        assert max(step.cpu_us + step.wire_us for step in steps) <= 500  # in emulated cycles, not wall time
        assert max(step.spi_bytes for step in steps) == 18 + 7 * 3
        currents_a = [link.lower_a for link in board.port.simulation.circuit.stage.links]
        assert currents_a == pytest.approx([10] * 4 + [-10] * 3, rel=0.03)


@needs_samples
def test_the_measured_drive_cycle():
    log = read_log(SAMPLES / "cells" / "drive_us06_panasonic_18650pf_25c.mat")
    assert np.abs(track(log).error).max() < 3
    wrong = track(log, off_points=-20)
    assert abs(wrong.error[0]) > 19.9 and np.abs(wrong.error[len(wrong.error) // 3 :]).max() < 5
