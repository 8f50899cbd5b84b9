"""The winding current that the closed loops cause, against the stored ngspice waveforms."""

import pytest

from evencell.hil.dual_cell import DITHER_PERIODS, split_periods, stored_reference
from evencell.profiles.load import load_profile
from evencell.waveforms.gates import logged


def design_differences(rig):
    shipped = load_profile("dual-cell")
    own = (rig.profile.transformer, rig.profile.repeat_s(), rig.profile.simulation.leakage_error_pct)
    settings = [key for key in shipped.own_settings if rig.settings[key] != shipped.settings[key]]
    return settings + ["the link"] * (own != (shipped.transformer, shipped.repeat_s(), 0))


@pytest.mark.parametrize("case", ["balanced", "c2a", "c2c_c2a"])
def test_winding_current(rig, link, case):
    circuit, simulation = rig.circuit, rig.board.port.simulation
    rig.need_reference_design(design_differences(rig))
    reference = stored_reference(case)
    stored = reference.parameters
    link.present([stored["cell1_v"], stored["cell2_v"]], stored["aux_v"])
    link.settle()

    # Trigger as a scope would, on the turn-off of S2, and average the sweeps of one whole table.
    circuit.edges = []
    simulation.run(3 * rig.profile.repeat_s())
    changes = logged(circuit.edges, shift=rig.profile.gates.first_gpio)
    start_s = split_periods(changes, link.dead_ns)[-1].start_ns * 1e-9 + 8 * reference.duration_s
    rig.assert_current(reference, 1, start_s, sweeps=DITHER_PERIODS)
