"""Both levels of the LLC power stage, against ngspice and the paper."""

import numpy as np
import pytest

from evencell.hil.llc import stored_cell_v, stored_reference
from evencell.shipped_files import HIL_TESTS
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.stages.llc_average import shortest_repeat
from evencell.studies.llc import (
    SMALL_CAPACITORS,
    llc_profile,
    modes_of,
    random_packs,
    run_stage,
    stage_and_gates,
    switch,
)
from evencell.waveforms.reference import rms_error

FOLDER = HIL_TESTS / "references" / "llc"
CASES = sorted(path.stem for path in FOLDER.glob("*.csv"))


def mismatched(factor):
    return f"inductance_scale={[factor] * 2 + [1.0] * 6}"


def held(cell_v, *overrides):
    stage, pattern = stage_and_gates(llc_profile(f"cell_v={cell_v}", *overrides))
    for cell in stage.cells:
        cell.held = True
    return stage, pattern


@pytest.mark.parametrize("averaged", [False, True], ids=["switching", "averaged"])
@pytest.mark.parametrize("case", CASES)
def test_agrees_with_ngspice(case, averaged):
    reference = stored_reference(case)
    stage, pattern = held(stored_cell_v(reference), mismatched(reference.parameters["mismatch"]))
    tank, periods, waveform_a = int(reference.parameters["probe"]) - 1, 10, []
    if averaged:
        stage.average(0, start_s := 0.0, pattern)
    else:
        start_s = switch(stage, pattern, 0.0, 200)
    grid_s, edge_s = start_s + reference.time_s[::3], start_s
    for gates, duration_s in pattern.steps:
        if not averaged:
            stage.set_gates(0, edge_s, gates)
        inside = grid_s[(edge_s <= grid_s) & (grid_s < edge_s + duration_s)]
        waveform_a += [stage.tank_current_a(tank, at_s) for at_s in inside.tolist()]
        edge_s += duration_s

    def charge_at(time_s):
        stage.average(0, time_s, pattern)  # brings the cells up to this very instant
        stage.advance(time_s)
        return np.array(stage.charge_c)

    before_c, stage.peak_current_a = charge_at(edge_s), 0.0
    end_s = edge_s + periods * pattern.period_s if averaged else switch(stage, pattern, edge_s, periods)
    means_a = (charge_at(end_s) - before_c) / (end_s - edge_s)
    waveform_error = rms_error(waveform_a, reference.current_a[::3])
    mean_error = max(abs(means_a - reference.cell_current_a)) / max(map(abs, reference.cell_current_a))
    print(f"{case}: waveform {waveform_error:.2%}, mean {mean_error:.2%}")
    assert waveform_error < 0.02
    assert mean_error < 0.02
    assert stage.peak_current_a == pytest.approx(reference.peak_current_a, rel=0.02)


def test_the_papers_50_mf_run():
    limited_until_s, cell_v = run_stage(llc_profile(*SMALL_CAPACITORS), 0.08)
    assert limited_until_s == pytest.approx(0.032, abs=0.004)
    assert cell_v == pytest.approx([3.537] * 4 + [3.532] * 4, abs=0.003)  # ngspice


def test_both_levels_follow_moving_cells_alike():
    profile = llc_profile(*SMALL_CAPACITORS, "cell_v=[3.8, 3.7, 3.6, 3.5, 3.4, 3.4, 3.3, 3.2]")
    (_, averaged_v), (_, switching_v) = (run_stage(profile, 0.006, averaged) for averaged in (True, False))
    moved_v = max(abs(np.subtract(switching_v, profile.initial_cell_v())))
    assert averaged_v == pytest.approx(switching_v, abs=0.02 * moved_v)


def test_low_inductors_slow_their_cells_more_than_high_ones():
    pack = f"cell_v={[3.7] * 4 + [3.6] * 4}"
    low_v, high_v, matched_v = (
        np.ptp(run_stage(llc_profile(*SMALL_CAPACITORS, pack, mismatched(factor)), 0.04)[1])
        for factor in (0.7, 1.3, 1.0)
    )
    assert matched_v < high_v < low_v < 0.03  # the paper's Fig. 14


@pytest.mark.parametrize("cell_v", [[4.25] + [2.7] * 7, [2.7] + [4.25] * 7])
def test_no_restart_passes_the_current_limit(cell_v):
    stage, pattern = held(cell_v)
    time_s = 0.0
    for cut_s in (0.5e-6, 1.5e-6, 2.5e-6, 3.5e-6, 4.5e-6):
        time_s = switch(stage, pattern, time_s, 15) + cut_s
        stage.set_gates(0, time_s, 0)
        time_s += 0.01
    assert 3 < stage.peak_current_a < llc_profile().gates.peak_current_ma / 1000


def test_the_estimate_names_the_mode_of_most_cells():
    pairs = [pair for pack in random_packs(8) for pair in modes_of(pack)]
    assert {mode for mode, _ in pairs} == {1, 2, 3}
    assert sum(mode == estimate for mode, estimate in pairs) >= 0.9 * len(pairs)
    assert not [pair for pair in pairs if set(pair) == {2, 3}]


def test_with_the_gates_off_only_the_load_draws():
    stage, pattern = stage_and_gates(llc_profile())
    stage.set_gates(0, switch(stage, pattern, 0.0, 5) + 2e-6, 0)
    stage.advance(0.001)
    moved_c, before = list(stage.charge_c), stage.cells[0].state_of_charge
    stage.load_a = 0.3
    stage.advance(180.001)
    assert stage.charge_c == moved_c
    assert stage.tank_current_a(0, 181) == 0
    assert before - stage.cells[0].state_of_charge == pytest.approx(0.3 * 181 / 5400, rel=1e-3)


def test_shoot_through_is_flagged_at_both_levels():
    switching, pattern = stage_and_gates(llc_profile())
    end_s = switch(switching, pattern, 0.0, 1)
    assert not switching.shoot_through
    switching.set_gates(0, end_s + 1e-6, 3)
    averaged, _ = stage_and_gates(llc_profile())
    averaged.average(0, 0.0, GatePattern(((3, 1e-7), *pattern.steps)))
    assert switching.shoot_through and averaged.shoot_through


def test_a_table_shrinks_to_one_period_unless_its_periods_differ():
    period = ((1, 4e-6), (0, 1e-6), (2, 4e-6), (0, 1e-6))
    table = ((0, 4e-8), *period * 2, *period[:3], (0, 96e-8))
    assert shortest_repeat(GatePattern(table)) == ((*period[1:], period[0]), 4.04e-6)
    assert len(shortest_repeat(GatePattern((*period * 2, (1, 3e-6), *period[1:])))[0]) == 12
