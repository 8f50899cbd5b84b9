"""One node's view of the flyback law."""

from array import array

from balancer.control.flyback import IDLE, P1, P2, choose_patterns, make_rule
from balancer.control.flyback_node import choose_own_pattern, estimate_flow
from balancer.protocol import GIVES, RESTS, TAKES

RULE = make_rule({"dead_band_mv": 6, "hysteresis_mv": 5, "rule": "mean"})


def test_nodes_choose_as_one_board_for_the_whole_ring_does():
    seed, seen = 1, set()
    for _ in range(200):
        cell_mv = []
        for _ in range(10):
            seed = (seed * 75 + 74) % 65537
            cell_mv.append(3700 + seed % 14)
        last = seed % 3
        patterns = bytearray([last] * 5)
        choose_patterns(array("i", cell_mv), patterns, 5, RULE)
        for node in range(5):
            window = array("i", [cell_mv[(2 * node - 2 + cell) % 10] for cell in range(6)])
            assert choose_own_pattern(last, window, RULE) == patterns[node]
            seen.add(patterns[node])
    assert seen == {IDLE, P1, P2}


def test_flow_is_told_only_for_its_own_cells():
    cell_mv, flow = array("i", [3700, 3700, 3750, 3650, 3700, 3700]), bytearray(6)
    estimate_flow(cell_mv, flow, P1)
    assert list(flow) == [RESTS, RESTS, 4 * P1 + GIVES, 4 * P1 + TAKES, RESTS, RESTS]
    estimate_flow(cell_mv, flow, IDLE)
    assert list(flow) == [RESTS] * 6
