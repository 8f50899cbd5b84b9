"""The flyback ring's law."""

from array import array

from balancer.control.flyback import IDLE, P1, P2, RingLaw, choose_pattern, make_rule

CONTROL = {"method": "distributed", "rule": "mean", "dead_band_mv": 6, "hysteresis_mv": 5}


def rule_of(name="mean"):
    return make_rule(dict(CONTROL, rule=name))


def decided(law, bridges, wanted=True, forced=False):
    switching = law.decide(wanted, forced)
    assert switching == (law.masks[0] != 0)
    return [{0: IDLE, 1: P1, 256: P2}[law.masks[0] >> bridge & 257] for bridge in range(bridges)]


def patterns(cell_mv, wanted=True, forced=False, **changes):
    return decided(RingLaw(dict(CONTROL, **changes), array("i", cell_mv)), len(cell_mv) // 2, wanted, forced)


def test_above_the_mean_of_three_gives_and_the_rest_take():
    assert choose_pattern(IDLE, 7400, 7500, 7400, 0, rule_of()) == P1
    assert choose_pattern(IDLE, 7400, 7300, 7400, 0, rule_of()) == P2
    assert choose_pattern(IDLE, 7300, 7400, 7500, 0, rule_of()) == P2
    assert choose_pattern(IDLE, 7300, 7401, 7500, 0, rule_of()) == P1


def test_the_largest_of_three_rule():
    assert choose_pattern(IDLE, 7300, 7450, 7500, 0, rule_of("largest")) == P2
    assert choose_pattern(IDLE, 7300, 7550, 7500, 0, rule_of("largest")) == P1
    assert choose_pattern(IDLE, 7300, 7499, 7500, 0, rule_of("largest")) == P1


def test_dead_band_and_hysteresis():
    for sign, pattern in ((1, P1), (-1, P2)):
        for last, band_mv in ((IDLE, 11), (P1, 6), (P2, 6)):
            assert choose_pattern(last, 7400, 7400 + sign * band_mv, 7400, 0, rule_of()) == IDLE
            assert choose_pattern(last, 7400, 7400 + sign * (band_mv + 1), 7400, 0, rule_of()) == pattern
            assert choose_pattern(last, 7400, 7400, 7400, band_mv, rule_of()) == IDLE
            assert choose_pattern(last, 7400, 7400, 7400, band_mv + 1, rule_of()) == P1


def test_the_ring_closes_and_far_bridges_idle():
    assert patterns([3800] * 2 + [3700] * 12) == [P1, P2, IDLE, IDLE, IDLE, IDLE, P2]
    assert patterns([3700] * 12 + [3600] * 2) == [P1, IDLE, IDLE, IDLE, IDLE, P1, P2]
    assert patterns([3700] * 6 + [3650, 3750] + [3700] * 6) == [IDLE, IDLE, P1, P1, P1, IDLE, IDLE]


def test_only_neighbours_count_and_a_giver_has_a_taker():
    state = 1
    for trial in range(300):
        cell_mv = []
        for _ in range(22):
            state = (state * 75 + 74) % 65537
            cell_mv.append(3700 + state % (8 + trial % 40))
        rule = ("mean", "largest")[trial & 1]
        chosen = patterns(cell_mv[:14], rule=rule)
        assert patterns(cell_mv[:6] + cell_mv[14:], rule=rule)[1] == chosen[1]
        sums_mv = [cell_mv[2 * bridge] + cell_mv[2 * bridge + 1] for bridge in range(7)]
        if max(abs(sums_mv[bridge] - sums_mv[bridge - 1]) for bridge in range(7)) > 11:
            assert P1 in chosen and P2 in chosen


def test_a_ring_that_has_idled_needs_the_wider_band_again():
    cell_mv = array("i", [3800, 3800, 3700, 3700])
    law = RingLaw(CONTROL, cell_mv)
    assert decided(law, 2) == [P1, P2]
    cell_mv[0] = cell_mv[1] = 3704
    assert decided(law, 2) == [P1, P2]
    assert decided(law, 2, wanted=False) == [IDLE, IDLE]
    assert decided(law, 2) == [IDLE, IDLE]


def test_forced_bridges_never_idle():
    assert patterns([3700] * 4, wanted=False, forced=True) == [P1, P2]
    assert patterns([3700] * 6 + [3800] * 2 + [3700] * 6, forced=True) == [P2, P2, P2, P1, P2, P2, P2]


def test_the_conventional_method_switches_all_or_none():
    assert patterns([3800] * 2 + [3700] * 12, method="conventional") == [P1] * 7
    assert patterns([3700] * 14, method="conventional") == [IDLE] * 7
    assert patterns([3700] * 14, forced=True, method="conventional") == [P1] * 7
