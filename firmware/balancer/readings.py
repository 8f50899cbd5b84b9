"""One scan of the sensors, in buffers that are reused so that a tick allocates nothing."""

from array import array

from balancer.native import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

ZERO_CELSIUS_DK = const(2732)
NOT_YET = const(1)  # from a scan that has no readings, and no fault either

# Indices into Readings.summary.
LOWEST_MV = const(0)
HIGHEST_MV = const(1)
TOTAL_MV = const(2)
TEMPERATURE_DK = const(3)  # tenths of a kelvin
CELL_COUNT = const(4)
EXPECTED_STEPS = const(5)  # counts the jumps that had a known reason
SURE_LOWEST_MV = const(6)  # the extremes again, widened by what a loose wire may hide; for pulse widths
SURE_HIGHEST_MV = const(7)


@micropython.viper
def summarise(cell_mv: ptr32, summary: ptr32) -> object:
    lowest_mv = highest_mv = cell_mv[0]
    total_mv = 0
    for cell in range(summary[CELL_COUNT]):
        value_mv = cell_mv[cell]
        total_mv += value_mv
        if value_mv < lowest_mv:
            lowest_mv = value_mv
        if value_mv > highest_mv:
            highest_mv = value_mv
    summary[LOWEST_MV] = summary[SURE_LOWEST_MV] = lowest_mv
    summary[HIGHEST_MV] = summary[SURE_HIGHEST_MV] = highest_mv
    summary[TOTAL_MV] = total_mv


class Readings:
    def __init__(self, cell_count: int, aux_count: int) -> None:
        self.cell_count = cell_count
        self.cell_mv = array("i", [0] * cell_count)  # from the pack's negative end; never below 0
        self.aux = array("i", [0] * aux_count)  # the converter's own inputs, such as its bus voltage
        self.summary = array("i", [0, 0, 0, 0, cell_count, 0, 0, 0])
        self.valid = False
        self.overdue = False  # they come from other boards, and a boot waits no longer for them
        # A front end with gaps in its readings replaces these two.
        self.judged_mv = self.cell_mv
        self.summarise: Callable[[array[int], array[int]], object] = summarise
        self.slips: Any = None  # from a front end that has sense wires of its own
        # For cells that other boards measure: the node that hears them, and the converter's scan of `aux`.
        self.node: Any = None
        self.scan_aux: Callable[[], int] | None = None

    def furthest_cell(self) -> int:
        """The number of the cell that lies furthest from the mean."""
        distances = [abs(mv * self.cell_count - self.summary[TOTAL_MV]) for mv in self.judged_mv]
        return distances.index(max(distances)) + 1
