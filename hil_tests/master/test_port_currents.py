"""The currents that the closed loops and the plan cause."""

import math

import pytest

from evencell.hil.master import stored_reference, turn_offs_ns
from evencell.profiles.load import load_profile
from evencell.sim.can.alone import stand_ins
from evencell.waveforms.gates import logged


def is_reference_design(profile):
    own, shipped = (
        (p.transformer, p.repeat_s(), p.ports.test_ma, p.cells, p.simulation.leakage_error_pct)
        for p in (profile, load_profile("master"))
    )
    return own == shipped


def test_the_ports_hold_their_test_currents(rig, ports):
    if rig.bench:
        pytest.skip("needs a power stage")
    rig.run_gates()
    sample = ports.settle()
    wanted_ma, ports_ma = rig.profile.ports.test_ma, ports.reported(sample, "port{}_ma")
    taker = wanted_ma.index(min(wanted_ma))  # its current follows from the others' and the voltages
    for port in set(range(ports.count)) - {taker}:
        assert ports_ma[port] == pytest.approx(wanted_ma[port], rel=0.03, abs=20)
    if rig.has_circuit:
        assert ports.probed_currents_a() == pytest.approx([ma / 1000 for ma in wanted_ma], rel=0.03, abs=0.02)


@pytest.mark.parametrize("winding", [1, 2, 3])
def test_winding_current(rig, ports, winding):
    circuit, simulation = rig.circuit, rig.board.port.simulation
    rig.need_reference_design([] if is_reference_design(rig.profile) else ["its ports"])
    reference = stored_reference(f"paper_{winding}")
    ports.set_packs([30, 30, 30])
    rig.run_gates()
    ports.settle()

    # Trigger as a scope would, on the turn-off of L1, and average two sweeps, as an odd lag alternates.
    circuit.edges = []
    simulation.run(2 * rig.profile.repeat_s())
    ahead_ns = turn_offs_ns(reference.gate_changes, "L1")[0]
    changes = logged(circuit.edges, shift=rig.profile.gates.first_gpio)
    start_s = (turn_offs_ns(changes, "L1")[-1] - ahead_ns) * 1e-9 + 4 * reference.duration_s
    rig.assert_current(reference, winding, start_s, sweeps=2)


def test_the_start_and_the_changes_of_lag_leave_no_dc_offset(rig, ports):
    circuit, offsets_a = rig.circuit, []
    stage, set_gates = circuit.stage, circuit.stage.set_gates
    samples = []

    def probe(module, time_s, gates):
        # With no offset, a winding's current is the same at the ends of both half periods, but for its sign.
        set_gates(module, time_s, gates)
        if not gates & 3 and (not samples or time_s - samples[-1][0] > ports.period_ns * 0.25e-9):
            samples.append((time_s, stage.tank_current_a(0, time_s)))

    stage.set_gates = probe
    try:
        rig.run_gates()
        ports.settle()
    finally:
        del stage.set_gates
    parts = rig.profile.transformer
    slope_a_per_ns = stage.packs[0].voltage_v / 2 / parts.leakage_nh * (1 - 1 / ports.count)
    # At a start no current swings the leading bridge, so its first edge can lose a whole dead time across the
    # whole pack. That offset fades with L/R. The reference design's first lags are too short to cause it.
    start_a = 0 if is_reference_design(rig.profile) else 2 * slope_a_per_ns * ports.dead_ns
    for first, middle, last in zip(samples, samples[1:], samples[2:], strict=False):
        if abs(last[0] - first[0] - ports.period_ns * 1e-9) < 20e-9 and abs(last[1] - first[1]) < 0.2:
            nepers = 1e6 * (first[0] - samples[0][0]) * parts.resistance_mohm / parts.leakage_nh
            offsets_a.append(abs(first[1] + 2 * middle[1] + last[1]) / 4 - start_a * math.exp(-nepers))
    # A hard-switched edge comes up to a dead time late, which the gates cannot know of. Half of that is allowed.
    assert len(offsets_a) > 50 and max(offsets_a) < slope_a_per_ns * (
        ports.dead_ns / 2 + rig.profile.clock_ns
    )


def test_a_lost_pack_is_left_out_and_its_port_carries_nothing(rig, ports):
    slaves = stand_ins(rig.circuit)
    if ports.count < 3 or not slaves:
        pytest.skip("needs three packs, with slaves that can be silenced")
    size = rig.profile.cells.count // ports.count
    ports.set_packs([size * (rig.nominal_v + volts) for volts in (0.5, 0.4, 0, 0.45)[: ports.count]])
    rig.board.command("start")
    ports.settle()
    rating_a = rig.profile.ports.rating_ma / 1000
    assert ports.probed_currents_a()[2] == pytest.approx(-rating_a, rel=0.05)

    slaves[2].silent = True
    rig.expect(lambda now: now.faults, "the pack to be missed")
    rig.expect(lambda now: now.extras["goal3_ma"] == 0, "a plan without the pack")
    sample = ports.settle()
    assert [fault.name for fault in sample.faults] == ["pack_lost"] and sample.state == "balancing"
    first_a, second_a, lost_a = ports.probed_currents_a()[:3]
    assert abs(lost_a) < 0.03 and first_a > 0.9 * rating_a and second_a < -0.9 * rating_a

    slaves[2].silent = False
    rig.expect(lambda now: now.extras["goal3_ma"] < 0, "the pack to rejoin the plan")
    rig.expect(lambda now: not now.faults, "the fault to pass", timeout_s=5)
