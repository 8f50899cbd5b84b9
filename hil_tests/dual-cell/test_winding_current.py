"""The winding current that the closed loops cause, against the stored ngspice waveforms."""

import pytest

from evencell.hil.dual_cell import split_periods, stored_reference
from evencell.profiles.load import load_profile
from evencell.sim.circuit import Scope


def skip_unless_reference_design(rig):
    shipped = load_profile("dual-cell")
    own = (rig.profile.transformer, rig.profile.repeat_s(), rig.profile.simulation.leakage_error_pct)
    same = own == (shipped.transformer, shipped.repeat_s(), 0)
    if not same or any(rig.settings[key] != shipped.settings[key] for key in shipped.own_settings):
        pytest.skip("the stored waveform is of the reference design, and this one differs")


@pytest.mark.parametrize("case", ["balanced", "c2a", "c2c_c2a"])
def test_winding_current(rig, link, case):
    circuit, simulation = rig.circuit, rig.board.port.simulation
    skip_unless_reference_design(rig)
    reference = stored_reference(case)
    stored = reference.parameters
    link.present([stored["cell1_v"], stored["cell2_v"]], stored["aux_v"])
    link.settle()

    # Trigger as a scope would, on the turn-off of S2, and average the sweeps of one whole table.
    circuit.edges = []
    simulation.run(3 * rig.profile.repeat_s())
    shift = rig.profile.gates.first_gpio
    changes = [(round(time_s * 1e9), levels >> shift) for time_s, levels in circuit.edges]
    start_s = split_periods(changes, link.dead_ns)[-1].start_ns * 1e-9 + 8 * reference.duration_s
    circuit.scope = scope = Scope(0, start_s, float(reference.time_s[1]))
    simulation.run(2 * rig.profile.repeat_s())

    size = len(reference.current_a)
    mean_a = [sum(scope.current_a[index : 16 * size : size]) / 16 for index in range(size)]
    rig.assert_matches(mean_a, reference)
