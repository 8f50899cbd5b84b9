"""The flyback gate sequence, as the words that the PIO program plays.

          0             t1      t1+t2            T
    P1    ##############|       |                |
    P2                  ########|                |

A period is two words: the delays of P1 and P2 (16 bits each); then the masks of the bridges that play
P1 and P2 (8 bits each) and the delay of the rest (16 bits).
"""

from array import array

from balancer.gates.timing import CLOCK_HZ, CLOCK_NS, SHORTEST_TABLE_CLOCKS
from balancer.native import const, micropython, ptr32

MOST_BRIDGES = const(8)

# The program's own clocks in each part of the period.
_P1_CLOCKS = const(2)
_P2_CLOCKS = const(3)
_REST_CLOCKS = const(8)
_LONGEST_DELAY = const(0x3FFF)  # keeps each word a small integer


def period_clocks(frequency_hz: int) -> int:
    return -(-CLOCK_HZ // frequency_hz)


class Sequence:
    def __init__(self, frequency_hz: int, ladder: "list[list[int]]") -> None:
        """Each rung of the ladder is the lowest cell voltage that it allows, t1 and t2."""
        period = period_clocks(frequency_hz)
        periods = -(-SHORTEST_TABLE_CLOCKS // period)
        self.table_words = 2 * periods
        self.table_clocks = periods * period
        self._words = array("I")
        for _, t1_ns, t2_ns in ladder:
            t1, t2 = t1_ns // CLOCK_NS, t2_ns // CLOCK_NS
            delays = (t1 - _P1_CLOCKS, t2 - _P2_CLOCKS, period - t1 - t2 - _REST_CLOCKS)
            if min(delays) < 0 or max(delays) > _LONGEST_DELAY:
                raise ValueError(f"pulses of {t1_ns} and {t2_ns} ns do not fit the gate program")
            self._words.append(delays[0] | delays[1] << 16)
            self._words.append(delays[2] << 16)

    @micropython.viper
    def write(self, buffer: object, rung: int, masks: int) -> object:
        """`masks` is that of P1, plus 256 times that of P2."""
        words = ptr32(self._words)
        _repeat_period(buffer, self.table_words, words[2 * rung], words[2 * rung + 1] | masks)


@micropython.viper
def _repeat_period(table: ptr32, index: int, pulses: int, gates: int) -> object:
    while index:
        index -= 2
        table[index] = pulses
        table[index + 1] = gates
