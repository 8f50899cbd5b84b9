"""What the profile refuses, and who knows the link's live settings."""

import pytest

from evencell.device.link import Refused
from evencell.errors import InputError
from evencell.profiles.load import load_profile, parse_settings
from support import running


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        (["frequency_hz=10000000", "leakage_nh=2"], "12.5 clocks.*DC offset by 8.50 A.*to 235294 or less"),
        (["frequency_hz=235295"], "must be resolved"),
        (["transformer.resistance_mohm=2"], "must be resolved"),
        (["dead_time_ns=55"], "at least 56"),
        (["dead_time_ns=400"], "32 dead times"),
        (["count=3", "cell_v=[3.5,3.5,3.5]"], "two cells"),
        (["tick_ms=100"], "lower tick_ms"),
        (["tick_ms=10"], "raise tick_ms"),
        (["chemistry=lead-acid"], "2000 to 5000 mV"),
        (["turns_ratio=1"], "turns_ratio"),
        (["aux_full_mv=15000"], "aux_full_mv"),
        (["mode=4"], "0 to 3"),
        (["shunts_uohm=[5000,500,500]"], "shunt 1.*range"),
        (["addresses=[64,64,65]"], "share an address"),
        (["first_gpio=14"], "GP16 is both"),
    ],
)
def test_refusals(overrides, reason):
    with pytest.raises(InputError, match=reason):
        load_profile("dual-cell", overrides)


def test_the_frequency_that_the_refusal_suggests_is_accepted():
    assert (
        load_profile("dual-cell", ["frequency_hz=235294", "leakage_nh=85"]).modulator().period_clocks == 532
    )


def test_a_commanded_mode_outlasts_a_power_cut():
    with running(board="dual-cell") as board:
        board.command("set", values=parse_settings(["mode=2"]))
        board.port.simulation.power_cycle()
        assert board.describe().settings["mode"] == 2
        assert board.wait_for(lambda sample: sample.gates_on, 1).mode == ("c2c+a2c",) * 2


def test_other_converters_do_not_know_its_settings():
    with pytest.raises(InputError, match="no profile key"):
        load_profile("zcs", ["power_mw=1000"])
    with running("autostart=0") as board:
        assert "power_mw" not in board.description.settings
        with pytest.raises(Refused, match="not a setting of this converter"):
            board.command("set", values={"power_mw": 1000})
