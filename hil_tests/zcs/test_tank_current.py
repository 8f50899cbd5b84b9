"""The tank current that the firmware's gates cause, against the stored ngspice waveforms."""

import pytest

from evencell.hil.references import differing
from evencell.hil.zcs import longest_soft_start_s, split_cycles, stored_reference
from evencell.waveforms.gates import logged

SETTLING_S = 0.04


def design_differences(profile, reference):
    gates, tank, ideal = profile.gates, profile.tank, profile.simulation.ideal_transformer
    own = {
        "period_ns": 1e9 / gates.frequency_hz,
        "t1_ns": gates.t1_ns,
        "detect_ns": gates.detect_ns,
        "dwell_cycles": gates.dwell_cycles,
        "synchronous": gates.synchronous_rectification,
        "inductance_h": tank.inductance_nh * 1e-9,
        "capacitance_f": tank.capacitance_nf * 1e-9,
        "magnetizing_h": reference.parameters["magnetizing_h"] if ideal else tank.magnetizing_uh * 1e-6,
        "resistance_ohm": tank.resistance_mohm * 1e-3,
        "threshold_a": tank.comparator_threshold_ma * 1e-3,
    }
    other_limits = profile.cells.chemistry != "lead-acid" or gates.peak_current_ma < 3000
    return differing(reference, own) + ["limits"] * other_limits


@pytest.mark.parametrize("case", ["gives", "takes", "opposed"])
def test_tank_current(rig, case):
    circuit, simulation = rig.circuit, rig.board.port.simulation
    reference = stored_reference(f"ideal_{case}_16000" if rig.profile.simulation.ideal_transformer else case)
    stored = reference.parameters
    rig.need_reference_design(design_differences(rig.profile, reference))
    rig.set_cells([stored["lower_v"], stored["upper_v"]] * len(circuit.modules))
    circuit.stage.bus_v, circuit.stage.bus_held = stored["bus_v"], True
    rig.run_gates()
    within_s = longest_soft_start_s(rig.profile.gates)
    rig.expect(lambda sample: sample.extras["pulse_ns"] == stored["t1_ns"], "full pulses", within_s)

    # Trigger as a scope would, on the first cycle of the upper cell.
    circuit.edges = []
    simulation.run(SETTLING_S)
    cycles = split_cycles(logged(circuit.edges, shift=circuit.modules[0].first_gpio))
    last = [cycle for cycle in cycles if cycle.last_of_dwell and not cycle.upper][-1]
    start_s = (last.start_ns + last.changes[-1][0]) * 1e-9 + 3 * reference.duration_s
    rig.assert_current(reference, 1, start_s)
