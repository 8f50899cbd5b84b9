"""The ZCS gate sequence, as the words that the PIO program plays.

             0    detect    width     T/2          T/2+width     T
    step     |  0  |    1    |  2   |3|      4      |    5     |6|     3 and 6 are the dead time
    held     ######################################################
    gives    drive+S58        drive    return+S67    return
    takes    drive+S58        S58      return+S67    S67
    chopped  drive+S58                 return+S67

Each word holds one step: its gates for a zero, a giving and a taking reading (6 bits each), whether
to read the comparators as it begins (1 bit), and its delay in clocks (13 bits).
"""

from array import array

from balancer.gates.timing import CLOCK_HZ, CLOCK_NS, SHORTEST_TABLE_CLOCKS
from balancer.native import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PIN_NAMES = ("S1", "S2", "S3", "S4", "S58", "S67", "OUTP", "OUTN")
GATE_COUNT = const(6)
S1 = const(1)
S2 = const(2)
S3 = const(4)
S4 = const(8)
S58 = const(16)
S67 = const(32)

STEP_CLOCKS = const(12)  # the program's own time for a step
READ_CLOCKS = const(5)  # more for a step that reads the comparators
LONGEST_STEP_CLOCKS = const(8191 + STEP_CLOCKS)
READS = const(1 << 18)
DELAY_SHIFT = const(19)

_STEPS = const(7)
_UPPER = (S3, S1, S2)  # held, drive, return
_LOWER = (S2, S4, S3)


def _cycle_gates(cell: "tuple[int, int, int]", chopped: bool, rectify: bool) -> "list[int]":
    held, drive, back = cell
    opening = drive | S58
    closing = back | S67
    gives = [opening, opening, drive, 0, closing, back, 0]
    takes = [opening, opening, S58, 0, closing, S67, 0]
    if chopped:
        gives = takes = [opening, opening, 0, 0, closing, 0, 0]
    # Zero does not mean stop: unless Cr is reset in the second half, the current reads zero for ever.
    zero = list(gives)
    if not chopped and not rectify:
        gives[4], takes[4] = back, S67
    return [(held | z) | (held | g) << 6 | (held | t) << 12 for z, g, t in zip(zero, gives, takes)]


class Sequence:
    def __init__(self, gates: "dict[str, Any]", widths_ns: "list[int]") -> None:
        """The last width is the full sequence; the others are chopped."""
        # Turn-on edges round late and turn-off edges early, so rounding never shortens the dead time.
        frequency_hz = gates["frequency_hz"]
        dead_time = gates["dead_time_ns"] * frequency_hz  # in billionths of a period
        period = -(-CLOCK_HZ // frequency_hz)
        half = -(-CLOCK_HZ // (2 * frequency_hz))
        first_end = (500_000_000 - dead_time) // (CLOCK_NS * frequency_hz)
        second_end = (1_000_000_000 - dead_time) // (CLOCK_NS * frequency_hz)

        self._dwell_cycles = gates["dwell_cycles"]
        self._dwells = 2 * -(-SHORTEST_TABLE_CLOCKS // (2 * self._dwell_cycles * period))
        self.table_words = self._dwells * self._dwell_cycles * _STEPS
        self.table_clocks = self._dwells * self._dwell_cycles * period

        self._words = array("I")  # one upper and one lower cycle for each width
        for level, width_ns in enumerate(widths_ns):
            width = width_ns // CLOCK_NS
            detect = min(gates["detect_ns"] // CLOCK_NS, width * 3 // 4, width - STEP_CLOCKS - READ_CLOCKS)
            edges = (0, detect, width, first_end, half, half + width, second_end, period)
            for cell in (_UPPER, _LOWER):
                steps = _cycle_gates(cell, level < len(widths_ns) - 1, gates["synchronous_rectification"])
                for step, word in enumerate(steps):
                    clocks = edges[step + 1] - edges[step]
                    if step == 1:
                        word |= READS
                        clocks -= READ_CLOCKS
                    if not STEP_CLOCKS <= clocks <= LONGEST_STEP_CLOCKS:
                        raise ValueError(f"step {step} of a {width_ns} ns pulse would take {clocks} clocks")
                    self._words.append(word | (clocks - STEP_CLOCKS) << DELAY_SHIFT)
        self._hot = (self._words, self._dwells, self._dwell_cycles * _STEPS, _repeat_cycle)

    @micropython.viper
    def write(self, buffer: object, level: int) -> object:
        word_array, dwells, words_per_dwell, repeat_cycle = self._hot
        table, words = ptr32(buffer), ptr32(word_array)
        dwell_words = int(words_per_dwell)
        for dwell in range(int(dwells)):
            start = dwell * dwell_words
            for step in range(_STEPS):
                table[start + step] = words[(2 * level + (dwell & 1)) * _STEPS + step]
            repeat_cycle(buffer, start + _STEPS, start + dwell_words)
            # The next cell holds the other switch, so this one lets go during the dead time.
            last = start + dwell_words - 1
            table[last] = table[last] >> DELAY_SHIFT << DELAY_SHIFT


@micropython.viper
def _repeat_cycle(table: ptr32, index: int, end: int) -> object:
    # On its own because viper keeps just the first three locals in registers.
    # A whole cycle at a time, as the loop's own test costs more than a store.
    first = index - _STEPS
    a = table[first]
    b = table[first + 1]
    c = table[first + 2]
    d = table[first + 3]
    e = table[first + 4]
    f = table[first + 5]
    g = table[first + 6]
    while index < end:
        table[index] = a
        table[index + 1] = b
        table[index + 2] = c
        table[index + 3] = d
        table[index + 4] = e
        table[index + 5] = f
        table[index + 6] = g
        index += _STEPS
