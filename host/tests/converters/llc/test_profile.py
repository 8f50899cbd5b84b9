"""What the LLC profile refuses."""

import pytest

from evencell.errors import InputError
from evencell.studies.llc import llc_profile


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("dead_time_ns=99", "at least 100"),
        ("dead_time_ns=641", "lower gates.frequency_hz or gates.dead_time_ns"),
        ("frequency_hz=110000", "does not leave the dead time"),
        ("frequency_hz=50000", "raise gates.frequency_hz to at least 54067"),
        ("winding_mohm=400", "Q is below 2"),
        ("magnetizing_uh=5", "raise tank.magnetizing_uh"),
        ("peak_current_ma=3000", "raise gates.peak_current_ma"),
        ("inductance_tolerance_pct=-1", "inductance_tolerance_pct"),
        ("inductance_scale=[1.0, 1.0]", "each of the 8 cells"),
        ("pwm_gpio=21", "GP22 is both PWM- and the fault input"),
        ("pwm_gpio=28", "GP29"),
    ],
)
def test_refusals_give_cause_and_cure(override, words):
    with pytest.raises(InputError, match=words):
        llc_profile(override)


def test_the_suggested_frequency_is_accepted():
    assert llc_profile("frequency_hz=54067").drive().on_time_ns == 4624
