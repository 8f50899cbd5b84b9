"""The comparison's figures against closed forms, and how it fits a board to a pack."""

import math

import numpy as np
import pytest

from evencell.errors import InputError
from evencell.studies.comparison.bound import shortest_s
from evencell.studies.comparison.fit import CannotServeError, enter, fit
from evencell.studies.comparison.load import Load
from evencell.studies.comparison.outcome import Trial, baseline, compare
from evencell.studies.comparison.pack import Pack
from evencell.studies.comparison.topologies import TOPOLOGIES, Path
from support import evencell, evencell_json, long

FARADS = 100


def capacitors(*cell_v, mohm=0):
    return Pack("supercapacitor", list(cell_v), [FARADS * 2.7 / 3.6] * len(cell_v), mohm, 0, 20)


def li_ion(count):
    return Pack("nmc", [3.7 + 0.01 * n for n in range(count)], [20_000] * count, 3, 1, 20)


def outcome_of(board, pack, *overrides, load=None):
    (outcome,) = compare(enter([board], overrides), Trial(pack, load or Load(), 0.03, 3600))
    return outcome


def test_the_bleed_follows_an_rc_discharge():
    bled = baseline(Trial(capacitors(2.5, 1.5), Load(), 0.03, 1), bleed_a=0.1)
    assert bled.time_to_balance_s == pytest.approx(20 * FARADS * math.log(2.5 / 1.53), rel=0.002)
    assert bled.energy_lost_j == pytest.approx(FARADS * (2.5**2 - 1.53**2) / 2, rel=0.002)
    assert bled.shortest_time_s == pytest.approx(FARADS * 0.97 / 0.125)
    assert bled.peak_current_a == pytest.approx(0.125, rel=0.002)


def test_a_load_is_not_counted_as_loss():
    load = Load("", np.array([0.0, 100]), np.array([0.0, 50]))
    bled = baseline(Trial(capacitors(2.5, 2.5), load, 0.03, 1), bleed_a=0.1)
    assert bled.final_cell_v == pytest.approx([2, 2]) and bled.energy_lost_j == 0


def test_the_bound_of_cell_limits_and_of_a_chain():
    pack = capacitors(2.3, 2.3, 2.0, 2.0)
    direct = [Path({cell: 1}, 0.5) for cell in range(4)]
    chain = [Path({cell: 1, cell + 1: -1}, 0.5) for cell in range(3)]
    assert shortest_s(pack, direct, 0.1) == pytest.approx(FARADS * 0.1 / 0.5)
    assert shortest_s(pack, chain, 0.1) == pytest.approx(
        2 * FARADS * 0.1 / 0.5
    )  # the middle link carries both
    assert shortest_s(pack, direct, 0.4) == 0


def test_the_zcs_cell_limit_agrees_with_ngspice():
    """Which gives 0.263 A at a 1.23 A peak, for a cell that is served all the time."""
    (entrant,) = enter(["zcs"], ["peak_current_ma=1230"])
    assert TOPOLOGIES["zcs"].cell_limit_a(entrant.profile) == pytest.approx(0.263 / 2, rel=0.01)


@pytest.mark.parametrize(
    ("board", "count", "sizes"),
    [
        ("llc", 5, [5]),
        ("zcs", 8, [4, 4]),
        ("zcs", 6, [2, 2, 2]),
        ("dual-cell", 4, [2, 2]),
        ("flyback", 16, [16]),
        ("hierarchical", 16, [16]),
    ],
)
def test_a_board_grows_or_is_repeated(board, count, sizes):
    fitted = fit(enter([board], [])[0], li_ion(count), 200)
    assert [profile.cells.count for profile in fitted.profiles] == sizes
    assert {profile.cells.chemistry for profile in fitted.profiles} == {"nmc"}


@pytest.mark.parametrize(
    ("board", "pack", "reason"),
    [
        ("flyback", li_ion(5), "use an even count"),
        ("llc", Pack("lead-acid", [12, 12.2], [7000] * 2, 25, 20, 20), "lead-acid cells"),
        ("hierarchical", li_ion(4), "ports.rating_ma"),
        ("slave", li_ion(8), "compare hierarchical"),
    ],
)
def test_a_board_that_cannot_serve_says_why(board, pack, reason):
    with pytest.raises(CannotServeError, match=reason):
        fit(enter([board], [])[0], pack, 200)


def test_an_override_goes_to_the_boards_that_it_concerns():
    zcs, llc = enter(["zcs", "llc"], ["dwell_cycles=20", "run_ms=700", "llc:run_ms=900"])
    assert (zcs.profile.gates.dwell_cycles, zcs.profile.settings["run_ms"]) == (20, 700)
    assert llc.profile.settings["run_ms"] == 900
    for override, cure in (("dwel_cycles=3", "did you mean"), ("flyback:run_ms=1", "is no --board")):
        with pytest.raises(InputError, match=cure):
            enter(["zcs", "llc"], [override])


def test_the_loss_is_what_the_capacitors_no_longer_hold():
    start_v = [2.5, 2.4, 2.1, 2.2]
    outcome = outcome_of("flyback", capacitors(*start_v, mohm=5), "stop_spread_mv=29", "demo_capacity_mah=15")
    gone_j = FARADS / 2 * sum(a**2 - b**2 for a, b in zip(start_v, outcome.final_cell_v, strict=True))
    assert outcome.balanced and outcome.energy_lost_j == pytest.approx(gone_j, rel=0.05)
    assert outcome.shortest_time_s < outcome.time_to_balance_s


@long
def test_shrinking_the_cells_keeps_the_time_and_the_loads_charge():
    pack, load = capacitors(2.5, 2.4, 2.1, 2.2, mohm=5), Load("", np.array([0.0, 90]), np.array([0.0, 30]))
    real, shrunk = (outcome_of("flyback", pack, f"demo_capacity_mah={mah}", load=load) for mah in (75, 15))
    assert (real.simulated_capacity_mah, shrunk.simulated_capacity_mah) == (75, 15)
    assert shrunk.time_to_balance_s == pytest.approx(real.time_to_balance_s, rel=0.05)
    assert shrunk.final_cell_v == pytest.approx(real.final_cell_v, abs=0.015)
    assert 1.8 < np.mean(real.final_cell_v) < 2.3 - 30 / FARADS


def test_the_auxiliary_battery_is_no_loss():
    outcome = outcome_of("dual-cell", Pack("nmc", [4.0, 3.9], [50_000] * 2, 3, 1, 20))
    delivered_j = 40 * outcome.time_to_balance_s
    assert 0.03 * delivered_j < outcome.energy_lost_j < 0.2 * delivered_j


def test_the_command(tmp_path):
    picture = tmp_path / "plot.svg"
    boards = ["-b", "llc", "-b", "dual-cell", "-b", "slave"]
    document = evencell_json(
        "simulate", *boards, "--cells=3.9,3.85,3.7,3.75", "--load=0.1", "--set=simulation.resistance_mohm=3",
        "--plot", str(picture),
    )  # fmt: skip
    llc, dual_cell = document["boards"]
    assert llc["balanced"] and llc["time_to_balance_s"] < document["baseline"]["time_to_balance_s"]
    assert (dual_cell["copies"], dual_cell["balanced"], dual_cell["parts"]["switches"]) == (2, False, 12)
    assert [each["board"] for each in document["left_out"]] == ["slave"]
    assert "dual-cell x2" in picture.read_text()


@long
@pytest.mark.parametrize(
    ("options", "cure"),
    [
        (["--hold"], "leave it out"),
        (["--cells=12,12"], "put another board first"),
        (["--capacity-mah=1,2"], "or 8 of them"),
        (["--plot=a.pdf"], ".png or .svg"),
        (["--set=llc:count=5", "--set=llc:cell_v=[3,3,3,3,3]", "--load=x"], "there is no 'x'"),
    ],
)
def test_the_command_refuses(options, cure):
    assert cure in evencell("simulate", "-b", "llc", "-b", "zcs", *options, status=2).stderr
