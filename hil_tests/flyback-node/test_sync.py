"""The gate against the sync line, as the on-board logic analyser sees them."""

import pytest

from balancer.control.flyback import IDLE, P1, P2
from balancer.gates.flyback_node_table import ASK, SYNC
from evencell.hil.flyback_node import lock_differences
from evencell.waveforms.gates import logged, only, pulses

STEP_V = 0.1


@pytest.fixture(autouse=True)
def need_source(rig):
    if not rig.profile.node.source:
        pytest.skip("only the source makes its own sync; every node's gate runs the same program")


def capture_and_judge(rig, pattern):
    trace = rig.capture(1, 1)
    assert len(pulses(trace.changes, SYNC)) >= 3
    rig.assert_none(lock_differences(trace.changes, rig.profile, pattern, rig.jitter_ns))
    return trace


def test_a_forced_gate_is_locked_to_sync(rig):
    """Needs no stimulus, so it also runs on a real power stage."""
    capture_and_judge(rig, rig.run_gates().extras["pattern"])


@pytest.mark.parametrize(("sign", "pattern", "flow"), [(1, P1, "gives"), (-1, P2, "takes")], ids=["P1", "P2"])
def test_the_pattern_follows_the_neighbours(rig, sign, pattern, flow):
    rig.set_cells(rig.cells(cell3=sign * STEP_V, cell4=sign * STEP_V))
    sample = rig.run_gates(force=False)
    trace = capture_and_judge(rig, pattern)
    assert sample.flow == ("rests",) * 2 + (flow,) * 2 + ("rests",) * 2
    assert all(levels >> ASK & 1 for _, levels in trace.changes)


def test_a_stop_rests_the_line_and_withdraws_the_request(rig):
    rig.run_gates()
    rig.board.command("stop")
    trace = rig.capture(1, 2)
    assert only(trace.changes, 1 | 1 << SYNC | 1 << ASK) == [(0, 1 << SYNC)]
    assert rig.board.sample().extras["pattern"] == IDLE


@pytest.mark.parametrize("level", [0, 1], ids=["to_ground", "to_supply"])
def test_a_shorted_sync_line_stops_the_gate_within_a_period(rig, level):
    circuit, simulation, first = rig.circuit, rig.board.port.simulation, rig.profile.gates.first_gpio
    rig.run_gates()
    circuit.edges = edges = []
    simulation.run(1e-3)
    circuit.short_wire(first + SYNC, level)
    shorted_s = simulation.time_s
    simulation.run(1e-3)
    circuit.edges = None
    off_s, gate = only(edges, 1, first)[-1]
    assert gate == 0 and abs(off_s - shorted_s) < rig.profile.repeat_s()
    rig.expect_fault("sync_lost", None)
    rig.assert_gates_off()


def test_a_dropout_between_two_ticks_is_caught(rig):
    circuit, simulation, first = rig.circuit, rig.board.port.simulation, rig.profile.gates.first_gpio
    rig.run_gates()
    simulation.run(1e-3)
    circuit.short_wire(first + SYNC, 0)
    simulation.run(2 * rig.profile.repeat_s())
    circuit.short_wire(first + SYNC, None)
    rig.expect_fault("sync_lost", None)


def test_a_stop_never_stretches_a_pulse(rig):
    """The gate is on for a third of the time, so some of these stops fall inside a pulse."""
    circuit, simulation = rig.circuit, rig.board.port.simulation
    for attempt in range(4):
        t1_ns = rig.run_gates().extras["t1_ns"]
        circuit.edges = edges = []
        simulation.run(1e-4 + attempt * 0.27 * rig.profile.repeat_s())
        rig.board.command("stop")
        circuit.edges = None
        changes = logged(edges, 1, rig.profile.gates.first_gpio)
        assert changes[-1][1] == 0
        assert max(width_ns for _, width_ns in pulses(changes, 0)) in (t1_ns, t1_ns + 8)


def test_the_lock_holds_after_a_measuring_pause(rig):
    with rig.changed_settings(run_ms=4 * rig.profile.tick_ms):
        rig.run_gates()
        rig.expect(lambda sample: not sample.gates_on, "a measuring pause")
        capture_and_judge(rig, rig.expect(lambda sample: sample.gates_on, "the next burst").extras["pattern"])
