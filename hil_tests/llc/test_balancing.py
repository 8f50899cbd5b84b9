"""What the firmware's gates cause in the tanks, against ngspice, and what the telemetry says about it."""

import itertools

import pytest

from evencell.hil.llc import logged_changes, shortest_half_resonance_ns, stored_cell_v, stored_reference
from evencell.hil.references import differing

SETTLING_PERIODS = 200


def skip_unless_reference_design(rig, reference):
    profile, stored, cell_v = rig.profile, reference.parameters, stored_cell_v(reference)
    tank = profile.tank
    own = {
        "period_ns": profile.repeat_s() * 1e9,
        "on_time_ns": shortest_half_resonance_ns(profile) // 8 * 8,
        "inductance_h": tank.inductance_nh * 1e-9,
        "capacitance_f": tank.capacitance_nf * 1e-9,
        "magnetizing_h": tank.magnetizing_uh * 1e-6,
        "winding_ohm": tank.winding_mohm * 1e-3,
        "switch_ohm": tank.switch_mohm * 1e-3,
        "switch_f": tank.switch_capacitance_pf * 1e-12,
        "cell_ohm": profile.simulation.resistance_mohm * 1e-3,
    }
    if profile.is_stm32 and abs(own["period_ns"] - stored["period_ns"]) < profile.clock_ns:
        del own["period_ns"]  # as near as its clock comes
    lowest_v, highest_v = rig.settings["undervoltage_mv"] / 1000, rig.settings["overvoltage_mv"] / 1000
    allowed = lowest_v < min(cell_v) and max(cell_v) < highest_v and profile.gates.peak_current_ma >= 4500
    other_cells = not allowed or profile.cells.count != 8 or bool(profile.simulation.inductance_scale)
    rig.need_reference_design(differing(reference, own) + ["cells"] * other_cells)


@pytest.mark.parametrize("case", ["limit_1", "limit_8", "mixed_4", "linear_1"])
def test_tank_current(rig, case):
    circuit, simulation, reference = rig.circuit, rig.board.port.simulation, stored_reference(case)
    skip_unless_reference_design(rig, reference)
    rig.set_cells(stored_cell_v(reference))
    rig.run_gates()

    # Trigger as a scope would, on PWM+.
    circuit.edges = []
    simulation.run(SETTLING_PERIODS * reference.duration_s)
    rising_ns = [time_ns for time_ns, levels in logged_changes(circuit.edges, rig.profile) if levels == 1]
    start_s = rising_ns[-1] / 1e9 + 10 * rig.profile.repeat_s()
    rig.assert_current(reference, int(reference.parameters["probe"]), start_s)


def test_telemetry_estimates_each_cells_mode(rig):
    reference = stored_reference("mixed_4")
    skip_unless_reference_design(rig, reference)
    rig.set_cells(stored_cell_v(reference))
    sample = rig.run_gates()
    assert sample.flow == tuple("gives" if amperes > 0 else "takes" for amperes in reference.cell_current_a)
    assert sample.mode_is_estimate
    assert sample.mode[:4] == ("discharge_limit",) * 3 + ("transmission",)
    assert sample.mode[5:] == ("charge_limit",) * 3  # cell 5 is at the knee
    rig.board.command("stop")
    assert set(rig.board.sample().mode) == {"off"}


def test_no_frame_is_lost_while_switching(rig):
    samples = [rig.run_gates(), *(rig.board.sample() for _ in range(15))]
    assert all(later.seq == (earlier.seq + 1) & 0xFFFF for earlier, later in itertools.pairwise(samples))
    assert samples[-1].dropped == samples[0].dropped
    assert samples[-1].time_s - samples[0].time_s == pytest.approx(15 * rig.profile.tick_ms / 1000, abs=0.003)
