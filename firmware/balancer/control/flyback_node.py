"""The flyback law as one node applies it. Its six cells are the pair below, its own, and the pair above."""

from balancer.control.flyback import IDLE, P1, choose_pattern
from balancer.native import const, micropython, ptr8, ptr32
from balancer.protocol import GIVES, RESTS, TAKES

CELLS = const(6)
_OWN = const(2)


@micropython.viper
def choose_own_pattern(last: int, cell_mv: ptr32, rule: object) -> int:
    split_mv = 0
    for cell in range(CELLS):
        if cell_mv[cell] - cell_mv[cell ^ 1] > split_mv:
            split_mv = cell_mv[cell] - cell_mv[cell ^ 1]
    below_mv, own_mv, above_mv = cell_mv[0] + cell_mv[1], cell_mv[2] + cell_mv[3], cell_mv[4] + cell_mv[5]
    return int(choose_pattern(last, below_mv, own_mv, above_mv, split_mv, rule))


@micropython.viper
def estimate_flow(cell_mv: ptr32, flow: ptr8, pattern: int) -> object:
    """Only of its own cells: a node never learns what its neighbours play."""
    total_mv = 0
    for cell in range(CELLS):
        total_mv += cell_mv[cell]
    for cell in range(_OWN, _OWN + 2):
        if pattern == int(IDLE):
            flow[cell] = int(RESTS)
        elif pattern == int(P1) and CELLS * cell_mv[cell] >= total_mv:
            flow[cell] = 4 * pattern + int(GIVES)
        else:
            flow[cell] = 4 * pattern + int(TAKES)
