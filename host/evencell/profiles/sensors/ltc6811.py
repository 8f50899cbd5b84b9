"""A daisy chain of LTC6811-1 on one SPI controller."""

from typing import Annotated, Literal

from pydantic import Field

from balancer.drivers.ltc6811 import INPUTS, split_cells
from evencell.profiles.common import Gpio, Profile, SensorSection

HIGHEST_CELL_MV = 5000
MOST_CHIPS = 3  # a longer packet would make MicroPython borrow DMA channels


class Ltc6811Sensors(SensorSection):
    chip: Literal["ltc6811"]
    sck_gpio: Gpio
    mosi_gpio: Gpio
    miso_gpio: Gpio
    cs_gpio: Gpio
    cells_per_chip: list[Annotated[int, Field(ge=1, le=INPUTS)]] | None = Field(
        default=None, min_length=1, max_length=MOST_CHIPS
    )
    thermistor_beta_k: int = Field(default=3435, ge=2000, le=5000)

    def chain(self, cell_count: int) -> list[int]:
        return self.cells_per_chip or split_cells(cell_count)

    def gpios(self) -> list[tuple[int, str]]:
        return [
            (self.sck_gpio, "SCK"),
            (self.mosi_gpio, "MOSI"),
            (self.miso_gpio, "MISO"),
            (self.cs_gpio, "CS"),
        ]

    def check(self, profile: Profile) -> None:
        profile.check_spi_pins(self.sck_gpio, self.mosi_gpio, self.miso_gpio)
        count = profile.cells.count
        if sum(self.chain(count)) != count:
            raise ValueError(f"sensors.cells_per_chip must add up to the {count} cells")
        if profile.settings["overvoltage_mv"] > HIGHEST_CELL_MV:
            raise ValueError(
                f"an LTC6811 measures cells up to {HIGHEST_CELL_MV} mV, and settings.overvoltage_mv is"
                f" {profile.settings['overvoltage_mv']}; lower it, or use another chemistry"
            )
