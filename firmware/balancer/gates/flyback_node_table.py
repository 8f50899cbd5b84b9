"""The timing of one flyback node and of the sync line, as the words that their PIO programs play.

             rest      0             t1      t1+t2         T                       T     rest
    SYNC  ########_____###_________________________________###_____ ... ___________##########
    P1                   ##############                      #####                   #####
    P2                                 ########

Each rising edge of SYNC fires one pulse. The line rests high, so a low line is a cut wire or a dead source.
A period is two words: the delays before and during the pulse (16 bits each); then the gate (1 bit), the
delay until the next edge is looked for (15), and the time for which the source holds SYNC low (16).
"""

from array import array

from balancer.control.flyback import IDLE, P1, P2
from balancer.gates.flyback_table import period_clocks
from balancer.gates.timing import CLOCK_NS, SHORTEST_TABLE_CLOCKS
from balancer.native import const, micropython, ptr32

PIN_NAMES = ("G", "SYNC", "ASK", "ASKED")
SYNC = const(1)
ASK = const(2)
ASKED = const(3)

WINDOW_CLOCKS = const(6)  # by which an edge may come late; early, one more
LATENCY_CLOCKS = const(10)  # from SYNC to P1, without the two of a real pad's synchroniser
SYNC_HIGH_CLOCKS = const(25)

# How many words the gate program pushes as it stops.
RESTING = const(1)
TRIPPED = const(2)
LOST = const(3)

_PULSE_CLOCKS = const(2)
_LOOP_CLOCKS = const(16)
_LOW_CLOCKS = const(2)
_LONGEST_DELAY = const(0x3FFF)  # keeps each word a small integer


class Sequence:
    def __init__(self, frequency_hz: int, t1_ns: int, t2_ns: int) -> None:
        period, t1, t2 = period_clocks(frequency_hz), t1_ns // CLOCK_NS, t2_ns // CLOCK_NS
        periods = -(-SHORTEST_TABLE_CLOCKS // period)
        self.table_words = 2 * periods
        self.table_clocks = periods * period
        self._words = array("I", [0] * 6)
        low = period - SYNC_HIGH_CLOCKS - _LOW_CLOCKS
        for pattern, lead, width in ((IDLE, 0, t1), (P1, 0, t1), (P2, t1, t2)):
            on = width - _PULSE_CLOCKS
            blank = period - _LOOP_CLOCKS - WINDOW_CLOCKS - lead - on
            if min(on, blank) < 0 or low > _LONGEST_DELAY:
                raise ValueError(f"pulses of {t1_ns} and {t2_ns} ns leave no time to look for the sync edge")
            self._words[2 * pattern] = lead | on << 16
            self._words[2 * pattern + 1] = (pattern != IDLE) | blank << 1 | low << 16

    @micropython.viper
    def write(self, buffer: object, pattern: int) -> object:
        table, words = ptr32(buffer), ptr32(self._words)
        for index in range(int(self.table_words)):
            table[index] = words[2 * pattern + (index & 1)]
