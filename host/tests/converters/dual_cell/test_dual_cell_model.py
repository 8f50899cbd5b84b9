"""The switching-level and averaged models, against ngspice and direct integration."""

import itertools

import pytest

from evencell.hil.dual_cell import stored_reference
from evencell.shipped_files import HIL_TESTS
from evencell.sim.cells import Cell
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.stages.dual_cell import DualCellStage
from evencell.sim.stages.dual_cell_circuit import S1, S2, S36, S45, Winding, steady_cycle
from evencell.waveforms.reference import rms_error

FOLDER = HIL_TESTS / "references" / "dual-cell"
CASES = sorted(path.stem for path in FOLDER.glob("*.csv"))
PERIOD_NS = 10_000


def period_steps(theta_ns, d_ns, dead_ns=56):
    half_ns = PERIOD_NS / 2
    spans = {S1: (0, half_ns - theta_ns), S2: (half_ns - theta_ns, half_ns + theta_ns)}
    spans |= {S36: (d_ns, half_ns), S45: (d_ns + half_ns, half_ns)}
    edges_ns = {(start + wait) % PERIOD_NS for start, _ in spans.values() for wait in (0, dead_ns)}
    return tuple(
        (
            sum(
                gate
                for gate, (start, width) in spans.items()
                if dead_ns < ((a + b) / 2 - start) % PERIOD_NS < width
            ),
            (b - a) * 1e-9,
        )
        for a, b in itertools.pairwise([*sorted(edges_ns), PERIOD_NS])
    )


def make_stage(cell_v, aux_v=12.0, resistance_ohm=0.0):
    cells = [Cell("nmc", volts, 1e3, resistance_ohm, 0, 1) for volts in cell_v]
    return DualCellStage(Winding(200e-9, 5e-3, 5), cells, aux_v)


def play(stage, steps, repeats, time_s=0.0, probes_s=()):
    samples_a, probes_s = [], list(probes_s)
    for gates, duration_s in steps * repeats:
        stage.set_gates(0, time_s, gates)
        time_s += duration_s
        while probes_s and probes_s[0] < time_s:
            samples_a.append(stage.tank_current_a(0, probes_s.pop(0)))
    stage.advance(time_s)
    return samples_a


def reference_case(case):
    reference = stored_reference(case)
    stored = reference.parameters
    stage = make_stage([stored["cell1_v"], stored["cell2_v"]], stored["aux_v"])
    return reference, stage, period_steps(stored["theta_ns"], stored["d_ns"], stored["dead_time_ns"])


@pytest.mark.parametrize("case", CASES)
def test_waveform_agrees_with_ngspice(case):
    reference, stage, steps = reference_case(case)
    samples_a = play(stage, steps, 41, probes_s=reference.time_s + 40e-5)
    assert rms_error(samples_a, reference.current_a) < 0.02
    assert not stage.shoot_through


@pytest.mark.parametrize("case", CASES)
def test_averaged_model_agrees_with_ngspice(case):
    reference, stage, steps = reference_case(case)
    stage.average(0, 0.0, GatePattern(steps * 16))
    stage.advance(1.0)
    within_a = 0.005 * reference.peak_current_a + 0.02
    assert stage.charge_c == pytest.approx(reference.cell_current_a, abs=within_a)
    assert stage.aux_charge_c == pytest.approx(reference.parameters["aux_current_a"], abs=0.02)
    assert stage.peak_current_a == pytest.approx(reference.peak_current_a, rel=0.02)


@pytest.mark.parametrize(
    ("cell_v", "shift", "offset_a", "power_w", "currents_a", "peak_a"),
    [
        ((3.5, 3.5), 0.256, 0, 40, (5.71, 5.71), 29),
        ((4.0, 3.5), 0.200, 6.01, 40, (8.14, 2.13), 39),
        ((4.0, 3.0), 0.195, 15, 40, (12.14, -2.86), 48),
        ((3.5, 3.5), -0.2, 0, -33.6, None, None),
        ((4.0, 3.5), -0.2, 0, -31.0, None, None),
        ((3.0, 4.0), 0.05, 0, -3.86, None, None),
    ],
)
def test_without_losses_it_gives_the_integrated_figures(cell_v, shift, offset_a, power_w, currents_a, peak_a):
    ohms = 2e-6
    theta_ns = PERIOD_NS / 2 * (cell_v[0] - cell_v[1] - 2 * ohms * offset_a) / sum(cell_v)
    steps = period_steps(theta_ns, shift * PERIOD_NS / 2, dead_ns=0)
    cycle = steady_cycle(Winding(200e-9, ohms, 5), steps, (*cell_v, 12))
    assert 12 * cycle.currents_a[2] == pytest.approx(power_w, rel=0.005)
    if currents_a:
        assert cycle.currents_a[:2] == pytest.approx(currents_a, abs=0.03)
        assert cycle.peak_a == pytest.approx(peak_a, abs=0.6)


def test_averaging_a_dithered_pattern_on_resistive_cells_matches_its_edges():
    steps = period_steps(296, 1016) * 3 + period_steps(288, 1016)
    exact, averaged = (make_stage([4.0, 3.5], resistance_ohm=0.02) for _ in range(2))
    play(exact, steps, 300)
    averaged.average(0, 0.0, GatePattern(steps))
    averaged.advance(0.012)
    averaged.advance(0.05)
    assert averaged.filtered_a == pytest.approx(exact.filtered_a, abs=0.03)


@pytest.mark.parametrize("gates", [S1 | S2, S36 | S45])
def test_notices_shoot_through(gates):
    edge_by_edge, averaged = make_stage([3.5, 3.5]), make_stage([3.5, 3.5])
    edge_by_edge.set_gates(0, 0.0, gates)
    averaged.average(0, 0.0, GatePattern(((gates, 1e-6), (0, 9e-6))))
    assert edge_by_edge.shoot_through and averaged.shoot_through


def test_the_diodes_end_the_current_once_the_gates_are_off():
    stage = make_stage([3.5, 3.5])
    stage.set_gates(0, 0.0, S1 | S45)
    stage.set_gates(0, 1e-6, 0)
    assert stage.tank_current_a(0, 1.1e-6) > 20 and stage.tank_current_a(0, 3e-6) == 0
