"""A wire that slips so that unequal cells read alike must not earn them wider pulses."""

import pytest

from evencell.profiles.load import load_profile
from support import running


@pytest.mark.parametrize("slips_at_s", [1.53, 2.15, 2.35], ids=["in a run", "at its end", "in a pause"])
@pytest.mark.parametrize(
    ("name", "cell_v", "tap", "error_v"),
    [
        ("zcs", [12.8, 12.8, 12.8, 11.0], 3, 1.8),
        ("zcs-fast", [13.05, 11.95, 12.5, 12.5], 0, -0.55),
        ("flyback", [3.8, 3.8, 3.8, 2.9], 3, 0.9),
    ],
)
def test_the_pulses_follow_the_true_cells(name, cell_v, tap, error_v, slips_at_s):
    with running(f"cell_v={cell_v}", "run_ms=1800", "pause_ms=400", board=name) as board:
        simulation = board.port.simulation
        board.command("start", force=True)
        before = board.wait_for(lambda sample: sample.time_s >= slips_at_s - 0.1, 3)
        simulation.run(slips_at_s - board.port.now_s())
        simulation.circuit.tap_errors_v[tap] = error_v
        after = board.wait_for(lambda sample: sample.time_s > 3.5, 3)
        stage = simulation.circuit.stage
    assert before.gates_on == (slips_at_s < 2.2)
    assert max(after.cell_v) - min(after.cell_v) < 0.05 and after.gates_on
    assert stage.peak_current_a <= load_profile(name).gates.peak_current_ma / 1000
    assert not stage.shoot_through
