"""Engineering notation."""

import pytest

from evencell.quantities import UNSTATED, instant, spell


@pytest.mark.parametrize(
    ("value", "unit", "digits", "text"),
    [
        (4.7e-6, "H", 4, "4.7 µH"),
        (-0.04, "V", 4, "-40 mV"),
        (16_666.67, "Hz", 4, "16.67 kHz"),
        (0.9996e-6, "s", 3, "1 µs"),
        (7200, "s", 4, "7200 s"),
        (3e-13, "F", 4, "0.3 pF"),
        (-2e-17, "A", 4, "0 A"),
        (0.025, "°C", 4, "0.025 °C"),
        (12_345, UNSTATED, 3, "12300"),
    ],
)
def test_spell(value, unit, digits, text):
    assert spell(value, unit, digits) == text


def test_a_late_instant_keeps_its_nanoseconds():
    assert instant(12.000000040) == "12.00000004 s"
