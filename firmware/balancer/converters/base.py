"""What converters with one gate driver share. interfaces.py says what each member is for."""

from balancer.faults import BOARD, FAULT_INPUT
from balancer.native import micropython
from balancer.protocol import RESTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.faults import Latch
    from balancer.readings import Readings


class BaseConverter:
    """A subclass adds `extra_names`, `extras`, `probes` and run()."""

    aux_names: "tuple[str, ...]" = ()
    mode_names: "tuple[str, ...]" = ()

    def __init__(self, readings: "Readings", latch: "Latch", driver: "Any", checking: "Any") -> None:
        """`checking` is for check(): the driver's own, unless a subclass replaces that method."""
        self.flow = bytearray(readings.cell_count)
        self.feedback: list[tuple[int, int]] = []
        self.running = self.settled = False
        self._readings = readings
        self._latch = latch
        self._driver = driver
        self._checking = checking

    def configure(self, settings: "dict[str, int]") -> None:
        pass

    def decide(self, wanted: bool, forced: bool) -> bool:
        return wanted or forced

    @micropython.native
    def check(self) -> object:
        fault_input, trips = self._checking
        if trips():
            self._take_trip()
        elif fault_input():
            self._fail(FAULT_INPUT)

    def _take_trip(self) -> None:
        """The fault input has stopped the gates, and may be low again by now."""
        self._driver.take_trip()
        self._fail(FAULT_INPUT)

    def _fail(self, code: int, cell: int = BOARD) -> None:
        self.off()
        self._latch.add(code, cell)

    def pause(self) -> None:
        self._driver.park()
        self.running = self.settled = False

    def off(self) -> None:
        if self._driver.stop():  # under a fault this is called on every tick
            self.pause()
            for cell in range(len(self.flow)):
                self.flow[cell] = RESTS
