"""All of the slave that is particular to the STM32: the leased enable, the loops' interrupt and their bus.

ENABLE is a timer channel that is forced active, so the break input and the lease end it like any gate.
"""

from pyb import Timer

from balancer.control.slave import LOOP_HZ
from balancer.hardware import open_spi, output
from balancer.native import const
from balancer.stm32.gates.timers import TimerDriver
from balancer.stm32.registers import TIM_OCMODE_FORCED_ACTIVE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_CYCLE_CLOCKS = const(42_000)  # 250 us, which the lease counts
_SPI_HZ = const(10_500_000)  # a whole division of either bus clock, within the ADC's 8 to 16 MHz
_PACE_TIMER = const(7)


class LinkHardware:
    """`step` is called from a hard interrupt at LOOP_HZ while pace() is on, and must not allocate."""

    def __init__(self, config: "dict[str, Any]", step: "Callable[[Any], object]") -> None:
        gates = config["gates"]
        self.select_adc, self.select_dac = output(gates["adc_cs_gpio"], 1), output(gates["dac_cs_gpio"], 1)
        self.spi = open_spi(gates, _SPI_HZ, 0)
        self._step = step
        # The interrupts of SPI's DMA outrank a timer's, so a transfer can finish inside this one.
        self._pace: Any = Timer(_PACE_TIMER, freq=LOOP_HZ)
        self.enable = driver = TimerDriver(gates, gates["enable_gpio"], _CYCLE_CLOCKS)
        driver.modes[driver.slots[0]] = TIM_OCMODE_FORCED_ACTIVE
        self.disable = driver.cut

    def pace(self, on: bool) -> None:
        self._pace.callback(self._step if on else None)
