"""A sound board does not take noise, load steps or its own current for a loose wire."""

import random

import pytest

from evencell.campaign.limits import typical_current_a
from evencell.profiles.load import load_profile
from evencell.sim.noise import Noise
from support import long, running


@long
@pytest.mark.parametrize(
    "name, resistance_mohm", [("zcs", 25), ("llc", 100), ("flyback", 100), ("slave", 3), ("dual-cell", 10)]
)
def test_the_whole_range_is_left_after_many_runs(name, resistance_mohm):
    profile, draw = load_profile(name), random.Random(1)
    tick_s, limits = profile.tick_ms / 1000, profile.settings
    timing = (f"run_ms={12 * profile.tick_ms}", f"pause_ms={3 * profile.tick_ms}")
    with running(*timing, f"simulation.resistance_mohm={resistance_mohm}", board=name) as board:
        circuit = board.port.simulation.circuit
        Noise(1).disturb_sensors(board.port.simulation)
        for cell in circuit.stage.cells:
            cell.resistance_ohm *= draw.uniform(0.8, 1.2)
        board.command("start", force=True)
        switched = 0
        for _ in range(40):
            circuit.stage.load_a = draw.uniform(-1, 1) * typical_current_a(profile)
            circuit.disturbances += 1
            switched += board.wait_for(lambda _: False, draw.uniform(1, 12) * tick_s).gates_on
        assert switched > 10 and not board.sample().faults

        # Had it kept a slip, the cells could not come this near to their limits.
        circuit.stage.load_a = 0
        board.command("stop")
        board.wait_for(lambda _: False, 4 * tick_s)
        near_mv = limits["wire_slip_mv"]
        for goal_mv in (limits["overvoltage_mv"] - near_mv, limits["undervoltage_mv"] + near_mv):
            gaps_v = [goal_mv / 1000 - cell.terminal_v for cell in circuit.stage.cells]
            for share in (0.9, 0.6, 0.3, 0):  # with no two scans alike, this is one move
                circuit.set_cells([goal_mv / 1000 - share * gap_v for gap_v in gaps_v], held=True)
                board.wait_for(lambda _: False, tick_s)
            assert not board.wait_for(lambda sample: sample.faults, 6 * tick_s).faults
