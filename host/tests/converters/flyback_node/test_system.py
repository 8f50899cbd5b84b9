"""Three virtual boards on one ring and one sync wire. The port's board is the middle one, and the source."""

import pytest

from evencell.profiles.load import load_profile
from evencell.studies.runs import balance, mean_currents_a, peer_boards
from evencell.waveforms.gates import logged, pulses
from support import fault_list, running

SYNC_GPIO = 1
PERIOD_S = 10e-6


def ring(*overrides):
    return running(*overrides, board="flyback-node")


def in_a_burst(board):
    """Returns the system, once all three gates run."""
    assert board.wait_for(lambda sample: sample.gates_on, 4).gates_on
    system = board.port.simulation
    system.run(0.3001234)
    for peer in peer_boards(board.port):
        assert peer.sample().gates_on
    return system


def watch(member):
    member.circuit.edges = edges = []
    return edges


def gate_pulses(edges):
    return pulses([(0, 0), *logged(edges)], 0)


def peer_faults(board):
    return [fault_list(peer.sample()) for peer in peer_boards(board.port)]


def assert_safe(system):
    stage = system.circuit.stage
    assert not stage.shoot_through and 0 < stage.peak_current_a <= 1.5
    assert all(2.7 < cell.terminal_v < 4.25 for cell in stage.cells)


def test_three_boards_converge_and_stay_idle():
    overrides = ["capacity_mah=1", "run_ms=1000"]
    with ring(*overrides) as board:
        run = balance(board, load_profile("flyback-node", overrides), 100)
        assert run.balanced and not run.faults
        assert max(run.final_cell_v) - min(run.final_cell_v) < 0.02
        assert_safe(board.port.simulation)
        assert mean_currents_a(board.port, 5) == [0] * 6
        assert {peer.sample().state for peer in peer_boards(board.port)} == {"idle"}


def test_gates_on_separate_boards_interlock_and_skipping_changes_no_current():
    with ring("run_ms=5000") as board:
        board.port.simulation.circuit.set_cells([4.0, 4.0, 3.6, 3.6, 3.6, 3.6], held=True)
        system = in_a_burst(board)
        skipped_a = mean_currents_a(board.port, 0.2)
        giver, taker = watch(system.peers[0]), watch(system)
        system.run(0.001)
        assert mean_currents_a(board.port, 0.002) == pytest.approx(skipped_a, rel=0.02)
        ends_ns = {start_ns + width_ns for start_ns, width_ns in gate_pulses(giver)}
        starts_ns = [start_ns for start_ns, _ in gate_pulses(taker)][1:]
        assert len(starts_ns) > 250 and set(starts_ns) <= ends_ns
        assert skipped_a[0] > 0.05 > -0.02 > max(skipped_a[2:])


def test_every_node_joins_every_burst_and_decides_on_rested_cells():
    # Under load the givers read 100 mV low and the takers high, which would reverse every choice.
    with ring("cell_v=[3.73, 3.73, 3.7, 3.7, 3.7, 3.7]", "resistance_mohm=1000", "run_ms=500") as board:
        in_a_burst(board)
        for node, pattern in zip([board, *peer_boards(board.port)], (2, 1, 2), strict=True):
            node.describe()
            samples = [node.sample() for _ in range(24)]
            assert {(sample.state, sample.extras["pattern"]) for sample in samples} == {
                ("balancing", pattern)
            }
            assert sum(sample.gates_on for sample in samples) >= 9


def test_the_source_serves_a_step_that_it_cannot_see():
    level = "cell_v=[3.7, 3.7, 3.7, 3.7, 3.7, 3.7]"
    with ring("ring_nodes=5", level, "far_cell_v=[3.9, 3.9, 3.7, 3.7]") as board:
        assert board.wait_for(lambda sample: sample.gates_on, 2).extras["pattern"] == 0
        board.port.simulation.run(0.3)
        currents_a = mean_currents_a(board.port, 0.5)
        assert currents_a[6] > 0.05 and currents_a[4] < -0.02 and currents_a[8] < -0.02


def test_when_the_source_dies_the_others_stop_within_a_period_and_say_so():
    with ring() as board:
        system = in_a_burst(board)
        logs = [watch(peer) for peer in system.peers]
        system.run(0.001)
        system.power_off()
        died_s = system.time_s
        system.run(0.01)
        for edges in logs:
            start_ns, width_ns = gate_pulses(edges)[-1]
            assert abs((start_ns + width_ns) * 1e-9 - died_s) < PERIOD_S and not edges[-1][1] & 1
        for peer in system.peers:
            peer.circuit.edges = None
        system.run(0.2)
        peers = peer_boards(board.port)
        peers[0].command("clear")
        assert [fault_list(peer.settled_sample()) for peer in peers] == [[("sync_lost", None)]] * 2

        system.power_cycle()
        board.wait_for(lambda sample: sample.gates_on, 2)
        for peer in peers:
            peer.command("clear")
        assert all(peer.wait_for(lambda sample: sample.gates_on, 5).gates_on for peer in peers)
        assert_safe(system)


def test_a_source_that_dies_in_a_rest_is_missed_too():
    with ring("cell_v=[3.7, 3.7, 3.7, 3.7, 3.7, 3.7]") as board:
        board.port.simulation.run(1)
        board.port.simulation.power_off()
        board.port.simulation.run(5.3)
        assert peer_faults(board) == [[("sync_lost", None)]] * 2


def test_when_the_source_hangs_its_lease_rests_the_whole_ring():
    with ring("run_ms=5000") as board:
        system = in_a_burst(board)
        system.hang()
        system.run(0.24)
        assert_safe(system)
        assert mean_currents_a(board.port, 2) == [0] * 6
        assert system.watchdog_resets == 1 and peer_faults(board) == [[], []]
        board.describe()
        assert fault_list(board.sample()) == [("watchdog", None)]


@pytest.mark.parametrize(("node", "failure"), [(0, "power_off"), (1, "power_off"), (0, "hang")])
def test_when_another_node_dies_the_rest_stay_safe_and_give_up(node, failure):
    with ring("no_effect_s=4", "run_ms=1000") as board:
        system = in_a_burst(board)
        dead = system.peers[node]
        getattr(dead, failure)()
        system.run(0.24)
        edges = watch(dead)
        assert fault_list(board.wait_for(lambda sample: sample.faults, 10))[0][0] == "no_effect"
        system.run(0.01)
        assert_safe(system)
        assert not gate_pulses(edges) and mean_currents_a(board.port, 1) == [0] * 6


def test_a_cut_wire_stops_only_its_own_node():
    with ring("run_ms=5000") as board:
        system = in_a_burst(board)
        system.peers[1].circuit.cut_wire(SYNC_GPIO)
        system.run(0.2)
        assert peer_faults(board) == [[], [("sync_lost", None)]]
        board.describe()
        assert board.sample().gates_on
        assert_safe(system)


def test_stopping_the_source_is_no_fault_and_the_port_may_be_a_follower():
    with ring("source=false") as board:
        in_a_burst(board)
        source = peer_boards(board.port)[0]
        source.command("stop")
        assert mean_currents_a(board.port, 3) == [0] * 6
        source.command("start")
        board.describe()
        sample = board.wait_for(lambda sample: sample.gates_on, 5)
        assert sample.gates_on and not sample.faults


def test_a_fault_on_the_source_rests_the_ring_until_it_is_cleared():
    with ring() as board:
        system = in_a_burst(board)
        system.circuit.open_wires.add(2)
        assert fault_list(board.wait_for(lambda sample: sample.faults, 1)) == [("open_wire", 3)]
        board.command("clear")
        assert fault_list(board.settled_sample()) == [("open_wire", 3)]
        assert mean_currents_a(board.port, 1) == [0] * 6 and peer_faults(board) == [[], []]
        system.circuit.restore()
        system.run(0.3)
        board.command("clear")
        assert all(
            peer.wait_for(lambda sample: sample.gates_on, 5).gates_on for peer in peer_boards(board.port)
        )


def test_a_node_may_join_a_burst_at_any_phase():
    with ring("run_ms=9000", "pause_ms=100") as board:
        system = in_a_burst(board)
        joiner = peer_boards(board.port)[0]
        for offset_us in range(0, 10, 2):
            system.peers[0].power_off()
            system.run(0.0001 + offset_us * 1e-6)
            system.peers[0].power_cycle()
            joiner.describe()
            joiner.command("start", force=True)
            assert joiner.wait_for(lambda sample: sample.gates_on or sample.faults, 1).gates_on
            assert not joiner.settled_sample().faults
