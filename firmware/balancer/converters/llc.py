"""The multi-winding LLC equalizer: one pair of gate signals for all the cells."""

from array import array

from balancer.control.llc import GATE_NAMES, MODE_NAMES, estimate_modes, law_numbers, longest_on_ns
from balancer.converters.base import BaseConverter
from balancer.faults import LATE_TICK, OVERCURRENT
from balancer.gates.llc_driver import Driver
from balancer.native import const, micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.faults import Latch
    from balancer.readings import Readings

_ON_TIME_NS = const(0)


class Converter(BaseConverter):
    extra_names: "tuple[str, ...]" = ("on_time_ns",)
    mode_names: "tuple[str, ...]" = MODE_NAMES

    def __init__(self, config: "dict[str, Any]", readings: "Readings", latch: "Latch") -> None:
        driver = Driver(config, longest_on_ns(config["tank"]))
        super().__init__(readings, latch, driver, driver.checking)
        self.extras = array("i", [0])
        self.probes: list[tuple[int, tuple[str, ...]]] = [(config["gates"]["pwm_gpio"], GATE_NAMES)]
        self._on_time_ns = driver.on_time_ns
        buffers = (readings.cell_mv, readings.summary, law_numbers(config), self.flow)
        self._running = buffers + (estimate_modes, driver.renew)

    @micropython.native
    def run(self) -> None:
        cell_mv, summary, numbers, flow, estimate, renew = self._running
        if not estimate(cell_mv, summary, numbers, flow):
            self._fail(OVERCURRENT, self._readings.furthest_cell())
        elif not self.running:
            # The clamp diodes bound the first pulses like any others, so there is no soft start.
            self._driver.start()
            self.running = self.settled = True
            self.extras[_ON_TIME_NS] = self._on_time_ns
        elif not renew():
            self._fail(LATE_TICK)

    def pause(self) -> None:
        self._driver.park()
        self.running = self.settled = False
        self.extras[_ON_TIME_NS] = 0
