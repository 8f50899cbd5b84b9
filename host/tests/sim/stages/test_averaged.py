"""The averaged ZCS model against the switching-level one."""

import numpy as np
import pytest

from evencell.sim.cells import Cell
from evencell.sim.stages.averaged import GatePattern
from sim.stages import zcs_bench as bench
from sim.stages.zcs_bench import GIVES, TAKES


def run_both(make, schedule):
    """Play (pattern, repeats) pairs on two stages, one in each mode. Yields both after each pair."""
    switching, averaged, time_s = make(), make(), 0.0
    modules = range(len(switching.cells) // 2)
    for pattern, repeats in schedule:
        for module in modules:
            averaged.average(module, time_s, pattern)
        time_s = bench.play(switching, time_s, pattern.steps * repeats, modules)
        averaged.advance(time_s)
        yield switching, averaged


def charged_tank(stage):
    """Switching then resumes from a settled Cr: the averaged model has no first cycles to compare."""
    for module in range(len(stage.cells) // 2):
        stage.average(module, 0.0, bench.fixed_pattern(width_s=1e-6, chopped=True))
    return stage


@pytest.mark.parametrize("resistance_ohm", [0.0, 0.05, 1.0])
@pytest.mark.parametrize("reading", [GIVES, TAKES])
def test_small_cells_balance_alike(resistance_ohm, reading):
    def make():
        return charged_tank(
            bench.make_stage(bench.capacitors([12.6, 12.2, 11.5, 11.9], 0.1, resistance_ohm), 6.0)
        )

    for switching, averaged in run_both(make, [(bench.fixed_pattern(reading, reading), 80)] * 2):
        largest_c = max(map(abs, switching.charge_c))
        print(f"\ncharge {max(abs(np.subtract(averaged.charge_c, switching.charge_c))) / largest_c:.2%}")
        assert averaged.charge_c == pytest.approx(switching.charge_c, abs=0.03 * largest_c)
        assert averaged.bus_v == pytest.approx(switching.bus_v, abs=0.005)


def test_soft_start_from_an_empty_bus():
    def make():
        return charged_tank(bench.make_stage(bench.capacitors([12.4, 12.6], 1000), 0.0))

    widths_us = (2, 3, 4, 6, 9, 13)
    schedule = [(bench.fixed_pattern(width_s=width * 1e-6, chopped=True), 100) for width in widths_us]
    for switching, averaged in run_both(make, schedule):
        print(f"\nbus {switching.bus_v:.3f} V, error {averaged.bus_v / switching.bus_v - 1:.2%}")
        assert averaged.bus_v == pytest.approx(switching.bus_v, rel=0.02)
        assert averaged.charge_c == pytest.approx(switching.charge_c, rel=0.03)
        assert averaged.peak_current_a == pytest.approx(switching.peak_current_a, rel=0.1)
        switching.peak_current_a = averaged.peak_current_a = 0.0
    assert averaged.bus_v == pytest.approx(6.25, abs=0.05)


def test_one_module_can_switch_while_the_other_is_averaged():
    pattern = bench.fixed_pattern()
    mixed, averaged = (bench.make_stage(bench.capacitors([12.6, 12.4, 11.8, 12.0]), 6.1) for _ in range(2))
    for module in (0, 1):
        mixed.average(module, 0.0, pattern)
        averaged.average(module, 0.0, pattern)
    averaged.advance(bench.play(mixed, 0.0, pattern.steps * 50))
    assert mixed.charge_c == pytest.approx(averaged.charge_c, rel=0.03)


def test_switching_resumes_in_steady_state():
    stage, pattern = bench.held_stage(12.2, 11.8), bench.fixed_pattern(upper=TAKES)
    stage.average(0, 0.0, pattern)
    stage.advance(1.0)
    mean_a, peak_a, stage.peak_current_a = list(stage.charge_c), stage.peak_current_a, 0.0
    bench.play(stage, 1.0, pattern.steps)
    assert np.subtract(stage.charge_c, mean_a) / 1e-3 == pytest.approx(mean_a, rel=0.002)
    assert stage.peak_current_a == pytest.approx(peak_a, rel=0.002)


def test_comparators_still_answer_while_averaged():
    stage = bench.held_stage(12.2, 11.8)
    stage.average(0, 0.0, bench.fixed_pattern(upper=TAKES))
    assert [stage.comparators(0, 2 + at_us * 1e-6) for at_us in (458.4, 470, 958.4)] == [TAKES, 0, GIVES]


@pytest.mark.parametrize("moved_v", [(0.03, 0.03), (-0.03, -0.03), (0.03, -0.03)])
def test_a_reused_fit_agrees_with_a_fresh_one(moved_v):
    kept = bench.fixed_pattern()
    bench.held_stage(12.2, 12.2).average(0, 0.0, kept)
    reused, fresh = (bench.held_stage(12.2 + moved_v[0], 12.2 + moved_v[1]) for _ in range(2))
    for stage, pattern in ((reused, kept), (fresh, bench.fixed_pattern())):
        stage.average(0, 0.0, pattern)
        stage.advance(1.0)
    assert kept.fits == 1
    assert reused.charge_c == pytest.approx(fresh.charge_c, rel=0.01)
    assert reused.peak_current_a == pytest.approx(fresh.peak_current_a, rel=0.03)


def test_an_hour_of_pauses_and_restarts_needs_few_fits():
    cells = [Cell("lead-acid", volts, 7, 0.025, 0.02, 30) for volts in (12.0, 12.2, 12.5, 12.6)]
    stage, patterns = bench.make_stage(cells, 6.16), [bench.fixed_pattern(), bench.fixed_pattern()]
    for start_s in range(0, 3600, 2):
        for module, pattern in enumerate(patterns):
            stage.average(module, start_s, pattern)
        for module in (0, 1):
            stage.set_gates(module, start_s + 1.8, 0)
    assert stage.charge_c[0] < -300 and stage.charge_c[3] > 300
    assert max(pattern.fits for pattern in patterns) < 10


def test_one_long_step_balances_small_cells_without_creating_energy():
    volts = [13.0, 11.0, 12.5, 11.5]
    stage = bench.make_stage(bench.capacitors(volts), 6.0)
    for module in (0, 1):
        stage.average(module, 0.0, bench.fixed_pattern())
    stage.advance(10.0)
    final_v = [cell.terminal_v for cell in stage.cells]
    assert max(final_v) - min(final_v) < 0.005
    assert np.mean(final_v) == pytest.approx(12.0, abs=0.05)
    assert 0.1 * np.dot(final_v, final_v) + bench.BUS_F * stage.bus_v**2 < (
        0.1 * np.dot(volts, volts) + bench.BUS_F * 6.0**2
    )


def test_the_model_follows_the_edges_when_they_are_wrong():
    cycle = bench.cycle_steps(bench.UPPER, GIVES)
    never_returns = GatePattern(tuple((gates & ~(bench.S2 | bench.S67), time_s) for gates, time_s in cycle))
    switching, averaged = bench.held_stage(12.4, 12.4), bench.held_stage(12.4, 12.4)
    time_s = bench.play(switching, 0.0, never_returns.steps * 1000)
    before_c = switching.charge_c[1]
    bench.play(switching, time_s, never_returns.steps * 20)
    averaged.average(0, 0.0, never_returns)
    averaged.advance(1.0)
    assert averaged.charge_c[1] == pytest.approx((switching.charge_c[1] - before_c) / 1e-3, rel=0.02)
    assert abs(averaged.charge_c[1]) < 0.02  # the whole sequence draws 0.5 A


@pytest.mark.parametrize("steps", [(), ((1, 0.0),), ((1, 2e-6), (2, -1e-6))])
def test_a_pattern_needs_a_length(steps):
    with pytest.raises(ValueError, match="positive length"):
        GatePattern(steps)
