"""The whole firmware on the virtual board, with stand-ins for its slaves."""

import numpy as np
import pytest

from evencell.errors import InputError
from evencell.profiles.load import load_profile
from evencell.sim.can.alone import stand_ins
from evencell.studies.runs import mean_currents_a
from support import evencell_json, long, running


def level(count, volts=3.75):
    return f"cell_v={[volts] * count}"


def held_currents_a(*overrides):
    """Each port's mean, and the most that any passed through on the way."""
    with running("autostart=0", *overrides, board="master") as board:
        stage = board.port.simulation.circuit.stage
        board.command("start", force=True)
        seen_a = []
        sample = board.wait_for(lambda _: seen_a.extend(stage.filtered_a), 2)
        assert sample.gates_on and not sample.faults and not stage.shoot_through
        return mean_currents_a(board.port, 0.3)[:: len(stage.packs[0].cells)], max(map(abs, seen_a))


@pytest.mark.parametrize("error_percent", [0, pytest.param(-20, marks=long), 20])
def test_the_papers_operating_point_holds(error_percent):
    ports_a, most_a = held_currents_a(level(24), f"leakage_error_pct={error_percent}")
    assert ports_a == pytest.approx([3.6, -1.0, -2.6], rel=0.03)
    assert most_a < 1.15 * 3.6


@long
@pytest.mark.parametrize("test_ma", [[-3000, 3000], [3000, -1000, 1000, -3000]])
def test_two_and_four_ports(test_ma):
    count = 6 * len(test_ma)
    layout = (f"packs={len(test_ma)}", f"count={count}", level(count), "rating_ma=3000", f"test_ma={test_ma}")
    assert held_currents_a(*layout)[0] == pytest.approx([ma / 1000 for ma in test_ma], rel=0.03)


@long
def test_the_plan_brings_all_cells_together():
    run = evencell_json("simulate", "--board", "master")
    assert run["state"] == "idle" and run["balanced"] and not run["faults"]
    assert np.ptp(run["final_cell_v"]) < 0.003 < 0.1 < np.ptp(run["initial_cell_v"])


@long
def test_a_load_starts_the_balancer_on_level_cells_of_unequal_capacity():
    with running(level(24), board="master") as board:
        circuit = board.port.simulation.circuit
        cells = circuit.stage.cells
        for pack, share in zip(circuit.stage.packs, (1.01, 1.0, 0.99), strict=True):
            for cell in pack.cells:
                cell.capacity_ah *= share  # what the slaves report
        assert board.wait_for(lambda now: now.state == "balancing", 2.5).state == "idle"
        circuit.set_cells([3.75] * len(cells), held=True)
        circuit.stage.load_a = 200
        sample = board.wait_for(lambda now: now.faults, 2.5)
        assert sample.extras["load_ma"] == pytest.approx(200_000, rel=0.01) and not sample.faults
        assert circuit.stage.filtered_a == pytest.approx([2, 0, -2], abs=0.08)
        circuit.stage.load_a = 0
        assert board.wait_for(lambda now: now.state == "idle", 2).state == "idle"


def test_with_one_pack_left_its_links_work_and_the_ports_rest():
    with running(board="master") as board:
        slaves = stand_ins(board.port.simulation.circuit)
        sample = board.wait_for(lambda now: now.gates_on, 3)
        assert sample.gates_on and sample.extras["soc24_bp"] == pytest.approx(5228, abs=5)
        slaves[1].silent = slaves[2].silent = True
        board.wait_for(lambda now: not now.gates_on, 1.5)
        sample = board.wait_for(lambda now: now.gates_on, 0.3)
        assert not sample.gates_on and sample.state == "balancing"
        assert max(map(abs, slaves[0].node.reference_ma)) == pytest.approx(10_000, rel=0.01)


@pytest.mark.parametrize(
    ("override", "cure"),
    [
        ("leakage_nh=1300", "transformer.leakage_nh to 1145"),
        ("leakage_nh=500", "peaks at 56666 mA"),
        ("dead_time_ns=1100", "lower gates.dead_time_ns to 1008"),
        ("test_ma=[1000,-1000]", "3 values that sum to 0"),
        ("test_ma=[0,0,0]", "must lie from 100 mA"),
        ("test_ma=[4000,-2000,-2000]", "to ports.rating_ma"),
        ("trip_ma=3700", "10 % or more above"),
        ("shunt_uohm=50000", "lower ports.shunt_uohm"),
        ("addresses=[64,64,65]", "3 different ones"),
        ("stop_spread_bp=100", "not below plan.start_spread_bp"),
        ("tick_ms=20", "lower tick_ms to 10"),
        ("chemistry=lead-acid", "a port takes 4000 to 60000 mV"),
        ("first_gpio=8", "GP12 is both"),
    ],
)
def test_an_unfit_profile_is_refused_with_its_cure(override, cure):
    with pytest.raises(InputError, match=cure):
        load_profile("master", [override])
