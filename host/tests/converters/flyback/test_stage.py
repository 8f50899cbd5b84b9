"""The switching-level and the averaged ring, against ngspice."""

import itertools

import pytest

from evencell.profiles.load import load_profile
from evencell.shipped_files import HIL_TESTS
from evencell.sim.cells import Cell
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.stages.flyback import FlybackStage
from evencell.waveforms.reference import load_reference, rms_error

FOLDER = HIL_TESTS / "references" / "flyback"
CASES = sorted(path.stem for path in FOLDER.glob("*.csv"))


def make_stage(cell_v, gates_per_module=None, held=True):
    bridges = len(cell_v) // 2
    cells = [Cell("nmc", volts, 1e-5, 0.025, 0.015, 20) for volts in cell_v]
    for cell in cells:
        cell.held = held
    # The profile's diode is a chord of the Schottky curve around 0.5 A. Empty supercapacitors draw far less.
    diode = ["diode_mv=222", "diode_mohm=170"] if max(cell_v) < 2.7 else []
    return FlybackStage(
        load_profile("flyback", diode).ring.parts(bridges), cells, gates_per_module or bridges
    )


def stored(case):
    reference = load_reference(FOLDER / f"{case}.csv")
    cell_v = [reference.parameters[f"cell{n + 1}_v"] for n in range(len(reference.cell_current_a))]
    return reference, cell_v


def pattern_of(changes, periods=1):
    steps = [
        (gates, (end - at) * 1e-9) for (at, gates), (end, _) in itertools.pairwise([*changes, (10_000, 0)])
    ]
    return GatePattern(tuple(steps * periods))


def assert_means(stage, reference, duration_s):
    stage.advance(duration_s)
    largest_a = max(map(abs, reference.cell_current_a))
    means_a = [charge_c / duration_s for charge_c in stage.charge_c]
    assert means_a == pytest.approx(reference.cell_current_a, abs=0.01 * largest_a)
    assert stage.peak_current_a == pytest.approx(reference.peak_current_a, rel=0.01)
    assert not stage.shoot_through


@pytest.mark.parametrize("case", CASES)
def test_switching_level(case):
    reference, cell_v = stored(case)
    stage, changes, got_a = make_stage(cell_v), list(reference.gate_changes), []
    for time_s in reference.time_s:
        while changes and changes[0][0] * 1e-9 <= time_s:
            at_ns, gates = changes.pop(0)
            stage.set_gates(0, at_ns * 1e-9, gates)
        got_a.append(stage.tank_current_a(round(reference.parameters["probe"]) - 1, time_s))
    assert rms_error(got_a, reference.current_a) < 0.02
    assert_means(stage, reference, reference.duration_s)


@pytest.mark.parametrize("case", CASES)
def test_averaged(case):
    reference, cell_v = stored(case)
    stage = make_stage(cell_v)
    stage.average(0, 0, pattern_of(reference.gate_changes, 50))
    assert_means(stage, reference, 1.0)
    probe = round(reference.parameters["probe"]) - 1
    got_a = [stage.tank_current_a(probe, 1 + time_s) for time_s in reference.time_s[::10]]
    assert rms_error(got_a, reference.current_a[::10]) < 0.02


@pytest.mark.parametrize("averaged", [(), (0,), (1,), (0, 1)])
def test_each_bridge_may_have_its_own_source_of_edges(averaged):
    reference, cell_v = stored("gives")
    stage, own = make_stage(cell_v, 1), {0: [(0, 1), (3800, 0)], 1: [(0, 0), (3800, 1), (5300, 0)]}
    for bridge in averaged:
        stage.average(bridge, 0, pattern_of(own.pop(bridge)))
    edges = [(lap * 10_000 + at, b, on) for lap in range(40) for b in own for at, on in own[b]]
    for at_ns, bridge, on in sorted(edges):
        stage.set_gates(bridge, at_ns * 1e-9, on)
    assert_means(stage, reference, 400e-6)


def test_the_two_models_move_real_cells_alike():
    changes, cell_v = [(0, 1), (3800, 2), (5300, 0)], [4.1, 3.9, 3.6, 3.7]
    averaged, switching = make_stage(cell_v, held=False), make_stage(cell_v, held=False)
    averaged.average(0, 0, pattern_of(changes))
    for lap, (at_ns, gates) in itertools.product(range(1000), changes):
        switching.set_gates(0, (lap * 10_000 + at_ns) * 1e-9, gates)
    for stage in (averaged, switching):
        stage.advance(0.01)
    assert averaged.cells[0].terminal_v < 4.06
    assert averaged.charge_c == pytest.approx(switching.charge_c, rel=0.01)


def test_both_models_notice_a_ring_that_does_not_reset():
    changes, cell_v = [(0, 1), (3800, 2), (5300, 0)], [4.25, 4.25, 4.25, 2.7]
    averaged, switching = make_stage(cell_v), make_stage(cell_v)
    averaged.average(0, 0, pattern_of(changes))
    averaged.advance(0.01)
    for lap, (at_ns, gates) in itertools.product(range(3), changes):
        switching.set_gates(0, (lap * 10_000 + at_ns) * 1e-9, gates)
    switching.advance(30e-6)
    assert averaged.shoot_through and switching.shoot_through
