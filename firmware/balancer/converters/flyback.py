"""The two-switch flyback ring, with every bridge on one board and one state machine."""

from array import array

from balancer.control.flyback import P1, P2, PATTERN_NAMES, RingLaw, choose_rung, make_floors
from balancer.converters.base import BaseConverter
from balancer.faults import LATE_TICK
from balancer.gates.flyback_driver import Driver
from balancer.native import const, micropython, ptr8, ptr32
from balancer.protocol import GIVES, RESTS, TAKES
from balancer.readings import SURE_LOWEST_MV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.faults import Latch
    from balancer.readings import Readings

_T1_NS = const(0)
_T2_NS = const(1)
_P1_MASK = const(2)
_P2_MASK = const(3)


@micropython.viper
def _estimate_flow(cell_mv: ptr32, flow: ptr8, cell_count: int, masks: int) -> object:
    for cell in range(cell_count):
        own = masks >> (cell >> 1)
        if own & 256:
            flow[cell] = 4 * int(P2) + int(TAKES)
        elif not own & 1:
            flow[cell] = int(RESTS)
        elif masks >> 8 or cell_mv[cell] >= cell_mv[cell ^ 1]:
            flow[cell] = 4 * int(P1) + int(GIVES)
        else:  # with no bridge to take it, charge only moves inside a pair
            flow[cell] = 4 * int(P1) + int(TAKES)


class Converter(BaseConverter):
    extra_names: "tuple[str, ...]" = ("t1_ns", "t2_ns", "p1_mask", "p2_mask")
    mode_names: "tuple[str, ...]" = PATTERN_NAMES

    def __init__(self, config: "dict[str, Any]", readings: "Readings", latch: "Latch") -> None:
        gates, bridges = config["gates"], readings.cell_count // 2
        driver = Driver(config)
        super().__init__(readings, latch, driver, driver.checking)
        self.extras = array("i", [0] * 4)
        self.probes = [(gates["first_gpio"], tuple(f"G{bridge + 1}" for bridge in range(bridges)))]
        self._law = RingLaw(config["control"], readings.cell_mv)
        # With no call between, as the deciding tick is the longest.
        self.decide = self._law.decide  # type: ignore[method-assign]
        self._floor_mv = 0
        self._running = (readings.summary, driver.renew)
        # Live settings can only narrow the voltage range, so the flashed ladder holds.
        choosing = (config["ladder"], make_floors(config), choose_rung, self._law.masks)
        self._loading = choosing + (driver.write, driver.next_table, self.extras, self.flow)

    @micropython.native
    def run(self) -> None:
        summary, renew = self._running
        if not self.running:
            self._load_table(summary[SURE_LOWEST_MV])
            self._driver.start()
            self.running = self.settled = True
            return
        # Within a run the pulses only get shorter, so a cell at a rung's floor cannot make them chatter.
        if summary[SURE_LOWEST_MV] < self._floor_mv:
            self._load_table(summary[SURE_LOWEST_MV])
        if not renew():
            self._fail(LATE_TICK)

    @micropython.native
    def _load_table(self, lowest_mv: int) -> None:
        ladder, floors, choose, chosen, write, next_table, extras, flow = self._loading
        masks = chosen[0]
        rung = choose(floors, lowest_mv, masks)
        self._floor_mv, extras[_T1_NS], extras[_T2_NS] = ladder[rung]
        write(next_table(), rung, masks)
        extras[_P1_MASK], extras[_P2_MASK] = masks & 0xFF, masks >> 8
        _estimate_flow(self._readings.cell_mv, flow, len(flow), masks)

    def off(self) -> None:
        BaseConverter.off(self)
        if self.extras[_T1_NS]:  # a pause leaves them on show
            for index in range(len(self.extras)):
                self.extras[index] = 0
