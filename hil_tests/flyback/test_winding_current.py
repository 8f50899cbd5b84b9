"""The winding currents that the firmware's gates cause, against the stored ngspice waveforms."""

import pytest

from evencell.hil.references import differing, shipped_reference
from evencell.waveforms.gates import logged, pulses


def design_differences(profile, reference):
    parts, stored = profile.ring.parts(profile.bridges), reference.parameters
    names = ("bridges", "magnetizing_h", "series_h", "leakage_h", "switch_ohm", "winding_ohm")
    found = differing(reference, {name: getattr(parts, name) for name in names})
    wanted_ns = pytest.approx((stored["t1_ns"], stored["t2_ns"]), abs=8)
    rungs = [rung for rung in profile.ladder() if rung.floor_mv <= 1000 * stored["cell4_v"]]
    found += ["timing"] * (
        not rungs or rungs[-1][1:] != wanted_ns or profile.period_ns != stored["period_ns"]
    )
    found += ["method"] * (profile.control.method != "distributed")
    return found + ["chemistry"] * (profile.cells.chemistry != "nmc")


@pytest.mark.parametrize("case", ["gives", "takes"])
def test_winding_current(rig, case):
    circuit, simulation = rig.circuit, rig.board.port.simulation
    prefix = "seven_" if rig.profile.bridges == 7 else ""
    reference = shipped_reference("flyback", prefix + case)
    stored = reference.parameters
    rig.need_reference_design(design_differences(rig.profile, reference))
    cell_v = [stored[f"cell{number}_v"] for number in range(1, rig.profile.cells.count + 1)]
    rig.set_cells(cell_v)
    circuit.set_cells(cell_v, held=True)  # on a bench board too, whose readings stay injected
    rig.run_gates()

    # Trigger as a scope would, on the gate of bridge 1.
    circuit.edges = []
    simulation.run(10 * reference.duration_s)
    rise_ns, _ = pulses(logged(circuit.edges), rig.profile.gates.first_gpio)[-1]
    rig.assert_current(reference, round(stored["probe"]), rise_ns * 1e-9 + 5 * reference.duration_s)
