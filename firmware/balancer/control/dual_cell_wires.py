"""The last readings of the dual-cell link's two cells that theta may be built on.

Theta follows the difference between them, so a false difference drives the winding into saturation within a
few periods of a start. True cells do not jump apart at rest, and so readings that do are not believed.
"""

from array import array

from balancer.native import const, micropython, ptr32
from balancer.readings import EXPECTED_STEPS, HIGHEST_MV, LOWEST_MV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from balancer.readings import Readings

# Indices into the state. The first two are 0 until a reading has been believed.
CELL1_MV = const(0)
CELL2_MV = const(1)
_RESTED_MV = const(2)  # the difference before the run, plus _BIAS
_EXPECTED_STEPS = const(3)
_MOST_JUMP_MV = const(4)
_UNDERVOLTAGE_MV = const(5)
_OVERVOLTAGE_MV = const(6)
_BIAS = const(0x800000)


class Believed:
    def __init__(self, readings: "Readings", most_jump_mv: int) -> None:
        self.state = array("i", [0, 0, 0, 0, most_jump_mv, 0, 0])
        self._readings = readings
        self._hot = (self.state, readings.cell_mv, readings.summary)

    def configure(self, settings: "dict[str, int]") -> None:
        self.state[_UNDERVOLTAGE_MV] = settings["undervoltage_mv"]
        self.state[_OVERVOLTAGE_MV] = settings["overvoltage_mv"]

    @micropython.viper
    def follow(self, running: bool) -> object:
        """Called after every scan."""
        state_array, cell_array, summary_array = self._hot
        state, cell_mv, summary = ptr32(state_array), ptr32(cell_array), ptr32(summary_array)
        difference_mv = cell_mv[0] - cell_mv[1]
        if state[_EXPECTED_STEPS] != summary[int(EXPECTED_STEPS)]:
            state[_EXPECTED_STEPS] = summary[int(EXPECTED_STEPS)]
            state[CELL1_MV] = state[CELL2_MV] = 0
        if state[CELL1_MV]:
            # After a run the difference goes back towards what it was before, by the drop in the cells.
            last_mv = state[CELL1_MV] - state[CELL2_MV]
            rested_mv = last_mv if running else state[_RESTED_MV] - _BIAS
            low_mv = last_mv if last_mv < rested_mv else rested_mv
            high_mv = last_mv + rested_mv - low_mv
            if (
                difference_mv < low_mv - state[_MOST_JUMP_MV]
                or difference_mv > high_mv + state[_MOST_JUMP_MV]
            ):
                return None
        elif (
            not self._readings.valid
            or summary[int(LOWEST_MV)] < state[_UNDERVOLTAGE_MV]
            or summary[int(HIGHEST_MV)] > state[_OVERVOLTAGE_MV]
        ):
            return None
        state[CELL1_MV] = cell_mv[0]
        state[CELL2_MV] = cell_mv[1]
        if not running:
            state[_RESTED_MV] = difference_mv + _BIAS
        return None

    def loose_wire(self) -> int:
        """The cell below it. The middle wire moves both readings, and the top one only the second."""
        state, cell_mv, _ = self._hot
        return 1 if 2 * abs(cell_mv[0] - state[CELL1_MV]) > abs(cell_mv[1] - state[CELL2_MV]) else 2
