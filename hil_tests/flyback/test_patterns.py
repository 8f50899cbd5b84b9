"""The gates as the on-board logic analyser sees them."""

import statistics

import pytest

from balancer.gates.timing import CLOCK_NS
from evencell.hil.edges import clocks_to_hold
from evencell.hil.flyback import Period, period_differences, unsafe_pulses
from evencell.waveforms.gates import logged, pulses

STEP_V = 0.1


def all_bridges(rig):
    return (1 << rig.profile.bridges) - 1


def shown_period(rig, sample):
    """Checked against the profile, so that the board cannot pass by agreeing with itself."""
    shown = Period(
        *(sample.extras[name] for name in Period._fields[:4]), 1e9 / rig.profile.gates.frequency_hz
    )
    lowest_mv, rungs = 1000 * min(sample.cell_v), rig.profile.ladder()
    if shown.p1_mask == all_bridges(rig):
        rungs = rig.profile.together_ladder() or rungs
    # Near a floor, the loaded cell may lie on either side.
    if not any(abs(rung.floor_mv - lowest_mv) < 30 for rung in rungs[1:]):
        assert (shown.t1_ns, shown.t2_ns) == max(rung for rung in rungs if rung.floor_mv <= lowest_mv)[1:]
    assert shown.t1_ns <= rig.profile.gates.t1_ns and shown.t2_ns <= rig.profile.gates.t2_ns
    return shown


def capture_and_judge(rig, sample):
    shown = shown_period(rig, sample)
    trace = rig.capture(1, clocks_to_hold(3 * shown.period_ns))
    rig.assert_none(period_differences(trace.changes, shown, trace.resolution_ns + rig.jitter_ns))
    rig.assert_none(unsafe_pulses(trace.changes, shown, trace.resolution_ns + rig.jitter_ns))
    if trace.resolution_ns == CLOCK_NS:  # jitter cannot move the median, so that must be right to the clock
        step_ns = rig.profile.clock_ns + rig.profile.rounding_ns
        for bridge in range(rig.profile.bridges):
            if widths_ns := [width_ns for _, width_ns in pulses(trace.changes, bridge)]:
                wanted_ns = shown.t1_ns if shown.p1_mask >> bridge & 1 else shown.t2_ns
                assert abs(statistics.median_low(widths_ns) - wanted_ns) < step_ns
    return shown.p1_mask, shown.p2_mask


def need_distributed(rig):
    if rig.profile.control.method != "distributed":
        pytest.skip("the conventional method has one pattern")


def test_forced_gates_keep_their_timing(rig):
    """Needs no stimulus, so it also runs on a real power stage."""
    capture_and_judge(rig, rig.run_gates())


@pytest.mark.parametrize("sign", [1, -1], ids=["high_bridge_gives", "low_bridge_takes"])
def test_a_bridge_and_its_neighbours(rig, sign):
    neighbours = 2 | 1 << rig.profile.bridges - 1  # the ring closes; all the others idle
    rig.set_cells(rig.cells(cell1=sign * STEP_V, cell2=sign * STEP_V))
    sample = rig.run_gates(force=False)
    if rig.profile.control.method == "conventional":
        assert capture_and_judge(rig, sample) == (all_bridges(rig), 0)
    else:
        assert capture_and_judge(rig, sample) == (1, neighbours)[::sign]
        assert sample.flow[:4] == (("gives",) * 2 + ("takes",) * 2)[::sign]


def test_an_uneven_pair_moves_no_charge_between_bridges(rig):
    need_distributed(rig)
    rig.set_cells(rig.cells(cell1=STEP_V, cell2=-STEP_V))
    sample = rig.run_gates(force=False)
    assert capture_and_judge(rig, sample) == (3 | 1 << rig.profile.bridges - 1, 0)
    assert sample.flow[:2] == ("gives", "takes")


def test_the_lowest_cell_allowed_gets_the_shortest_pulses(rig):
    need_distributed(rig)
    lowest_v, highest_v = rig.settings["undervoltage_mv"] / 1000, rig.settings["overvoltage_mv"] / 1000
    if rig.has_circuit:
        rig.circuit.stage.peak_current_a = 0
    rig.set_cells([highest_v - 0.02] * (rig.profile.cells.count - 1) + [lowest_v + 0.02])
    sample = rig.run_gates(force=False)
    capture_and_judge(rig, sample)
    if rig.has_circuit and not rig.bench:
        assert 0 < rig.circuit.stage.peak_current_a <= rig.profile.gates.peak_current_ma / 1000


def test_a_stop_never_stretches_a_pulse(rig):
    """A gate is on for a third of the time or more, so some of these stops fall inside a pulse."""
    circuit, simulation = rig.circuit, rig.board.port.simulation
    for attempt in range(4):
        shown = shown_period(rig, rig.run_gates())
        circuit.edges = edges = []
        simulation.run(1e-4 + attempt * shown.period_ns * 0.27e-9)
        rig.board.command("stop")
        circuit.edges = None
        changes = logged(edges, all_bridges(rig), rig.profile.gates.first_gpio)
        assert len(changes) > 3 and changes[-1][1] == 0
        rig.assert_none(unsafe_pulses(changes, shown, CLOCK_NS))


def test_the_pulses_shorten_when_a_cell_sags_during_a_burst(rig):
    need_distributed(rig)
    rungs, count = rig.profile.ladder(), rig.profile.cells.count
    if len(rungs) < 2:
        pytest.skip("one timing serves all voltages")
    floor_v = rungs[-1].floor_mv / 1000
    rig.set_cells([floor_v + 0.05] * count)
    before = rig.run_gates().extras["t1_ns"]
    cell_v = [floor_v + 0.05] * (count - 1) + [floor_v - 0.05]
    if rig.bench:
        rig.inject(cell_v)
    else:
        rig.circuit.set_cells(cell_v, held=True)
    sample = rig.board.settled_sample()
    assert sample.gates_on and shown_period(rig, sample).t1_ns < before


def test_the_dead_band_has_hysteresis(rig):
    need_distributed(rig)
    sleep_mv = rig.profile.control.dead_band_mv
    wake_mv = sleep_mv + rig.profile.control.hysteresis_mv

    def state_at(step_mv):
        rig.inject(rig.cells(cell1=step_mv // 2 / 1000, cell2=(step_mv + 1) // 2 / 1000), hold=True)
        return rig.board.wait_for(
            lambda _: False, (rig.settings["pause_ms"] + 3 * rig.profile.tick_ms) / 1000
        ).state

    with rig.changed_settings(start_spread_mv=2, stop_spread_mv=1):  # which leaves the choice to the bridges
        state_at(0)
        rig.board.command("start")
        states = [state_at(step_mv) for step_mv in (wake_mv, wake_mv + 1, sleep_mv + 1, sleep_mv)]
    assert states == ["idle", "balancing", "balancing", "idle"]
