"""Two ADS1115 behind dividers."""

from typing import Annotated, Literal

from pydantic import Field

from evencell.profiles.common import Gpio, Profile, SensorSection

SUPPLY_V = 3.3
SHORTEST_TICK_MS = 25  # a scan takes up to 20

Divider = Annotated[float, Field(ge=1, le=100)]
Address = Annotated[int, Field(ge=0x48, le=0x4B)]


class Ads1115Sensors(SensorSection):
    chip: Literal["ads1115"]
    sda_gpio: Gpio
    scl_gpio: Gpio
    cell_address: Address = 0x48
    aux_address: Address = 0x49
    tap_dividers: list[Divider] = Field(max_length=4)
    bus_divider: Divider
    thermistor_beta_k: int = Field(default=3435, ge=2000, le=5000)

    def gpios(self) -> list[tuple[int, str]]:
        return [(self.sda_gpio, "SDA"), (self.scl_gpio, "SCL")]

    def check(self, profile: Profile) -> None:
        profile.check_i2c_pins(self.sda_gpio, self.scl_gpio)
        if profile.tick_ms < SHORTEST_TICK_MS:
            raise ValueError(f"an ADS1115 scan does not fit in the tick; raise tick_ms to {SHORTEST_TICK_MS}")
        if self.cell_address == self.aux_address:
            raise ValueError("sensors.cell_address and sensors.aux_address must differ")
        profile.check_one_each(self.tap_dividers, "sensors.tap_dividers", "ratio")
        highest_v = profile.settings["overvoltage_mv"] / 1000
        inputs = [(f"tap {n}", n * highest_v, ratio) for n, ratio in enumerate(self.tap_dividers, start=1)]
        for name, volts, ratio in [*inputs, ("the bus", highest_v / 2, self.bus_divider)]:
            if volts / ratio > SUPPLY_V:
                raise ValueError(
                    f"{name} reaches {volts:.1f} V, which its {ratio:g}:1 divider leaves above the"
                    f" ADS1115's {SUPPLY_V} V supply; use at least {volts / SUPPLY_V + 0.05:.1f}"
                )
