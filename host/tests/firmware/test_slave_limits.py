"""A slave that is stalled, or whose pack carries more than it can measure."""

import pytest

from support import changed_firmware, fault_list, running

STALL = """
    def do_stall(self, request):
        import time
        time.sleep_ms(250)  # past the lease, and too short for the loops to miss their links

    def do_stop("""


def test_a_lease_that_only_just_ran_out_is_one_fault_that_clears(tmp_path):
    firmware = changed_firmware(tmp_path, ("commands.py", "\n    def do_stop(", STALL))
    with running("autostart=0", board="slave", firmware=firmware) as board:
        board.command("start", force=True)
        assert board.wait_for(lambda sample: sample.gates_on, 1).gates_on
        board.command("stall")
        board.port.simulation.run(1.5)
        board.describe()  # skips the frames that piled up
        assert fault_list(board.sample()) == [("late_tick", None)]
        board.command("clear")
        assert not board.settled_sample().faults


@pytest.mark.parametrize("load_a", [3.8, -3.8])
def test_the_soc_stays_within_its_bound_when_the_pack_current_is_clipped(load_a):
    cells = (f"cell_v={[3.95] * 8}", "simulation.capacity_mah=50", "relaxation_uohm=0")
    sensing = ("pack_range_ma=2000", "current_error_ma=5", "unknown_above_pct=20")
    with running("autostart=0", *cells, *sensing, board="slave") as board:
        simulation, stage = board.port.simulation, board.port.simulation.circuit.stage
        simulation.run(0.5)
        stage.load_a = load_a
        simulation.run(3)
        board.describe()
        extras = board.sample().extras
        error_bp = abs(extras["soc1_bp"] - 1e4 * stage.cells[0].state_of_charge)
    assert 200 < error_bp < extras["soc1_error_bp"] < 600  # 1.8 A go uncounted, which is 3 points
