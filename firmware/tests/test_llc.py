"""The LLC equalizer's timing, current bound and mode estimate."""

from array import array

from balancer.control.llc import estimate_modes, law_numbers, longest_on_ns, peak_bound_ma
from balancer.gates.llc_table import Drive
from balancer.protocol import GIVES, RESTS, TAKES
from balancer.readings import Readings, summarise

TANK = {
    "inductance_nh": 1120,
    "capacitance_nf": 990,
    "inductance_tolerance_pct": 1,
    "capacitance_tolerance_pct": 1,
    "winding_mohm": 30,
    "switch_mohm": 4.1,
}


def tank(**changes):
    values = dict(TANK)
    values.update(changes)
    return values


def estimate(cell_mv, peak_current_ma=4500):
    """Flows and modes, or None if the law refuses to run."""
    cells, summary, flow = array("i", cell_mv), Readings(len(cell_mv), 0).summary, bytearray(len(cell_mv))
    summarise(cells, summary)
    numbers = law_numbers({"tank": TANK, "gates": {"peak_current_ma": peak_current_ma}})
    if not estimate_modes(cells, summary, numbers, flow):
        return None
    return [byte & 3 for byte in flow], [byte >> 2 for byte in flow]


def test_exact_parts_give_half_the_papers_resonant_period():
    exact = tank(inductance_tolerance_pct=0, capacitance_tolerance_pct=0)
    assert abs(longest_on_ns(exact) - 1e9 / 106_900 / 2) < 2


def test_the_on_time_follows_the_quickest_tank():
    loose = tank(inductance_tolerance_pct=30, capacitance_tolerance_pct=10)
    least = tank(
        inductance_nh=784, capacitance_nf=891, inductance_tolerance_pct=0, capacitance_tolerance_pct=0
    )
    assert longest_on_ns(loose) == longest_on_ns(least) < 3800


def test_the_reference_drive_has_the_papers_duty():
    drive = Drive(95_000, longest_on_ns(TANK), 200)
    assert abs(125e6 / drive.period_clocks - 95_000) < 73  # half a step of the frequency
    assert 0.439 < drive.on_time_ns / (8 * drive.period_clocks) <= 0.44


def test_rounding_never_shortens_the_dead_time():
    for dead_time_ns in range(625, 660):
        try:
            assert Drive(95_000, 4631, dead_time_ns).gap_ns >= dead_time_ns
        except ValueError:
            assert dead_time_ns > 640


def test_the_papers_extreme_pack_is_in_both_limits():
    assert estimate([4200] * 4 + [2800] * 4) == ([GIVES] * 4 + [TAKES] * 4, [2] * 4 + [3] * 4)


def test_a_small_difference_is_plain_transmission():
    assert estimate([3700] * 4 + [3600] * 4) == ([GIVES] * 4 + [TAKES] * 4, [1] * 8)
    assert estimate([3600] * 8) == ([RESTS] * 8, [1] * 8)


def test_one_cell_in_its_limit_does_not_drag_the_pivot():
    # The mean is 3462 mV, but one limited cell cannot supply what six would take at that distance.
    flows, modes = estimate([4200, 3420] + [3340] * 6)
    assert flows == [GIVES, GIVES] + [TAKES] * 6
    assert modes == [2] + [1] * 7


def test_it_refuses_a_pack_whose_peak_passes_the_limit():
    bound_ma = peak_bound_ma(TANK, 2800, 4200)
    assert bound_ma > 2904  # ngspice
    assert estimate([4200, 2800], bound_ma + 2)
    assert not estimate([4200, 2800], bound_ma - 2)


def test_it_refuses_a_cell_so_low_that_the_clamps_rectify():
    assert estimate([2700, 1300], 50_000)
    assert not estimate([2700, 1100], 50_000)
