"""Three INA228, for two cells and an auxiliary battery."""

from typing import Annotated, Literal

from pydantic import Field

from balancer.drivers.ina228 import CYCLE_US
from evencell.profiles.common import Gpio, Profile, SensorSection

SHUNT_RANGE_UV = 163_840
# A whole result must come from after the last change of the gates.
SHORTEST_TICK_MS = 2 * CYCLE_US // 1000 + 3

Address = Annotated[int, Field(ge=0x40, le=0x4F)]
Shunt = Annotated[int, Field(ge=100, le=100_000)]


class Ina228Sensors(SensorSection):
    """Each list is in the order cell 1, cell 2, auxiliary battery."""

    chip: Literal["ina228"]
    sda_gpio: Gpio
    scl_gpio: Gpio
    addresses: list[Address] = Field(default=[0x40, 0x41, 0x44], min_length=3, max_length=3)
    shunts_uohm: list[Shunt] = Field(min_length=3, max_length=3)
    thermistor_cell: int = Field(default=1, ge=1, le=2)  # the cell whose chip reports its die's temperature

    def gpios(self) -> list[tuple[int, str]]:
        return [(self.sda_gpio, "SDA"), (self.scl_gpio, "SCL")]

    def check(self, profile: Profile) -> None:
        profile.check_i2c_pins(self.sda_gpio, self.scl_gpio)
        if len(set(self.addresses)) < len(self.addresses):
            raise ValueError("two INA228 share an address; give sensors.addresses three different ones")
        if profile.tick_ms < SHORTEST_TICK_MS:
            raise ValueError(
                f"the INA228s give no fresh result within a tick; raise tick_ms to {SHORTEST_TICK_MS}"
            )

    def check_range(self, chip: int, current_ma: float) -> None:
        most_uohm = int(SHUNT_RANGE_UV * 1000 / current_ma)
        if self.shunts_uohm[chip] > most_uohm:
            raise ValueError(
                f"shunt {chip + 1} may carry {current_ma / 1000:.0f} A, which is beyond the INA228's range;"
                f" lower it in sensors.shunts_uohm to {most_uohm} or less"
            )
