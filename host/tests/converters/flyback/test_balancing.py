"""The firmware meets the reference currents, keeps its limit, converges and beats the conventional method."""

import pytest

from evencell.profiles.load import load_profile
from evencell.studies.flyback_packs import balance_pack, random_cell_v
from evencell.studies.runs import HOLD_OVERRIDES, steady_state
from support import simulated_port

PAPERS_RANGE = ["overvoltage_mv=4550"]  # its extreme cases have cells at 4.5 V


def hold(board, cell_v, *overrides):
    overrides = [*HOLD_OVERRIDES, f"cell_v={cell_v}", *overrides]
    with simulated_port(*overrides, board=board) as port:
        return steady_state(port, load_profile(board, overrides))


@pytest.mark.parametrize(
    ("cell_v", "ngspice_a", "peak_a"),
    [
        ([4.2, 4.0, 3.6, 3.6], [0.162, 0.109, -0.124, -0.124], 1.13),
        ([3.7, 3.7, 3.7, 3.7], [0.126, 0.126, -0.099, -0.099], 1.01),
        ([3.9, 3.5, 3.7, 3.7], [0.098, -0.096, 0.014, 0.014], 0.73),
    ],
)
def test_reference_rows(cell_v, ngspice_a, peak_a):
    steady = hold("flyback", cell_v)
    assert steady.cell_current_a == pytest.approx(ngspice_a, abs=0.05 * ngspice_a[0])
    assert steady.peak_current_a == pytest.approx(peak_a, rel=0.02)


@pytest.mark.parametrize(
    ("cell_v", "p1_mask"),
    [
        ([4.5] + [3.825] * 13, 0b0000001),
        ([3.825] + [4.5] * 13, 0b1000010),
        # A slight dome puts all six above their local mean, as the paper's second case assumes.
        (
            [3.825, 4.5] + [volts for volts in (4.48, 4.493, 4.5, 4.5, 4.493, 4.48) for _ in range(2)],
            0b1111110,
        ),
    ],
)
def test_the_extreme_cases_stay_in_the_limit(cell_v, p1_mask):
    steady = hold("flyback-7", cell_v, *PAPERS_RANGE)
    assert steady.extras["p1_mask"] == p1_mask and steady.peak_current_a < 1.5
    assert steady.cell_current_a[0] * (cell_v[0] - cell_v[1]) > 0


@pytest.mark.parametrize(
    ("board", "rule", "seed"),
    [("flyback", "mean", seed) for seed in range(4)]
    + [("flyback-7", "mean", 1), ("flyback-7", "largest", 2)],
)
def test_a_random_pack_converges_and_stays_idle(board, rule, seed):
    profile = load_profile(board, [f"rule={rule}"])
    run = balance_pack(profile, random_cell_v(profile, seed), seed, 3600)
    assert run.idle_after_s and not run.restarts and run.spread_mv < 30
    assert run.reset and run.peak_current_a < 1.5


def test_cells_too_small_for_the_run_time_are_seen_to_fail():
    profile = load_profile("flyback", ["demo_capacity_mah=0.3"])
    assert balance_pack(profile, [3.9, 3.9, 3.7, 3.7], 0, 10).idle_after_s is None


def test_faster_than_the_conventional_method():
    own, conventional = (
        balance_pack(load_profile("flyback", overrides), [4.1, 4.1, 3.8, 3.8], 0, 900)
        for overrides in ([], ["method=conventional", "t1_ns=6000"])
    )
    assert conventional.halved_after_s > 10 * own.halved_after_s
