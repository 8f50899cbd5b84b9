"""The chip model against the datasheet's own figures."""

import pytest

from evencell.sim.chips.ads1115 import Ads1115


def register(chip, time_s, pointer):
    chip.write(time_s, bytes([pointer]))
    return int.from_bytes(chip.read(time_s, 2), signed=pointer == 0)


def test_reset_values():
    assert [register(Ads1115(), 0, pointer) for pointer in range(4)] == [0, 0x8583, 0x8000, 0x7FFF]


@pytest.mark.parametrize(
    ("config", "code"),
    [(0xC383, 8000), (0xD583, 4000), (0x8583, 12000), (0xA583, -28000), (0xF983, 32767)],
    ids=["AIN0 at 125 uV", "AIN1 at 62.5 uV", "AIN0-AIN1", "AIN1-AIN3", "clipped"],
)
def test_a_single_shot_takes_its_time_and_scales_by_the_range(config, code):
    chip = Ads1115(lambda time_s: [1.0, 0.25, 0.0, 2.0])
    chip.write(0, b"\x01" + config.to_bytes(2))
    assert (register(chip, 1 / 128, 1), register(chip, 1 / 128, 0)) == (config & 0x7FFF, 0)
    assert register(chip, 1.11 / 128, 1) == config
    assert register(chip, 1.11 / 128, 0) == pytest.approx(code, abs=1)
