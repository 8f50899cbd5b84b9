"""When the board balances, and who may switch its gates."""

import pytest


def state_after_decision(rig):
    wait_s = (rig.settings["pause_ms"] + 3 * rig.profile.tick_ms) / 1000
    return rig.board.wait_for(lambda sample: sample.state == "balancing", wait_s).state


def test_starts_only_at_the_start_threshold(rig):
    start_v = rig.settings["start_spread_mv"] / 1000
    rig.inject(rig.cells())
    rig.board.command("start")
    assert state_after_decision(rig) == "idle"
    rig.inject(rig.cells(cell1=start_v - 0.001))
    assert state_after_decision(rig) == "idle"
    rig.inject(rig.cells(cell1=start_v))
    assert state_after_decision(rig) == "balancing"


def test_waits_for_the_start_voltage(rig):
    highest_v = rig.settings["start_cell_mv"] / 1000 - 0.001
    others_v = highest_v - rig.settings["start_spread_mv"] / 1000
    if others_v < rig.settings["undervoltage_mv"] / 1000:
        pytest.skip("the start voltage is next to the undervoltage limit")
    rig.inject([highest_v] + [others_v] * (rig.profile.cells.count - 1))
    rig.board.command("start")
    assert state_after_decision(rig) == "idle"


def test_stop_turns_every_gate_off(rig):
    rig.run_gates()
    rig.board.command("stop")
    rig.assert_gates_off()
    assert rig.board.sample().state == "idle"


def test_injection_holds_the_gates_off_unless_on_a_bench_board(rig):
    rig.run_gates()
    rig.inject(rig.cells(cell1=0.1))
    sample = rig.expect(
        lambda sample: sample.injected and sample.state == "balancing", "a decision to balance"
    )
    assert sample.bench == rig.bench
    if rig.bench:
        assert sample.gates_on
    else:
        assert not rig.board.settled_sample().gates_on
        rig.assert_gates_off()
