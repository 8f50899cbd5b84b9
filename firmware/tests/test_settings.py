from array import array

from balancer.calibration import Calibration
from balancer.drivers.ntc import Thermistor
from balancer.faults import Latch
from balancer.history import History
from balancer.settings import Settings
from fakes import SETTINGS, MemoryStore, error_of


def test_settings_refuse_what_is_out_of_range_order_or_the_profiles_limits():
    settings = Settings(SETTINGS, MemoryStore())
    assert "whole number" in error_of(settings.merged, {"run_ms": 1})
    assert "whole number" in error_of(settings.merged, {"run_ms": "5000"})
    assert "not a setting" in error_of(settings.merged, {"dead_time_ns": 0})
    assert "must be below" in error_of(settings.merged, {"stop_spread_mv": 30})
    assert "new flash" in error_of(settings.merged, {"overvoltage_mv": 3651})
    assert "new flash" in error_of(settings.merged, {"undervoltage_mv": 2499})
    assert settings.values == SETTINGS


def test_a_change_outlives_a_restart_but_not_a_change_of_that_key_in_the_profile():
    store = MemoryStore()
    settings = Settings(SETTINGS, store)
    settings.save(settings.merged({"overvoltage_mv": 3600, "run_ms": 2000}))
    assert Settings(SETTINGS, store).values["overvoltage_mv"] == 3600
    other = dict(SETTINGS)
    other["overvoltage_mv"] = 4250
    values = Settings(other, store).values
    assert (values["overvoltage_mv"], values["run_ms"]) == (4250, 2000)


def test_calibration_matches_exact_arithmetic_within_a_millivolt():
    calibration = Calibration([625_000, 12_500_000], MemoryStore())
    calibration.save(calibration.checked([987_654, 1_050_000], [-37, 500], None))
    result_mv = array("i", [0, 0])
    for code in (0, 59, 100, 9999, 32767):
        calibration.apply(array("i", [code, code]), result_mv)
        assert abs(result_mv[0] - max(code * 0.625 * 0.987654 - 37, 0)) < 1
        assert abs(result_mv[1] - (code * 12.5 * 1.05 + 500)) < 1


def test_calibration_for_other_dividers_is_not_used():
    store = MemoryStore()
    calibration = Calibration([625_000], store)
    assert "within" in error_of(calibration.checked, [1_060_000], [0], None)
    calibration.save(calibration.checked([1_010_000], [0], None))
    assert Calibration([625_000], store).record["gain_ppm"] == [1_010_000]
    assert Calibration([750_000], store).record["gain_ppm"] == [1_000_000]


def test_thermistor_at_the_two_points_that_define_beta():
    thermistor = Thermistor(3435, 26400)
    for ohms, celsius in ((10000, 25), (1451, 85)):  # a 10k thermistor with B25/85 = 3435
        assert abs(thermistor.temperature_dk(26400 * ohms // (ohms + 10000)) - (2732 + 10 * celsius)) <= 2
    assert thermistor.temperature_dk(26400) == thermistor.temperature_dk(0) == 0


def test_history_counts_repeats_and_keeps_the_latest():
    store = MemoryStore()
    for code in [1, 6, 6, 6]:
        latch = Latch()
        latch.add(code, 2)
        History(store).record(latch, 5)
    assert History(store).entries == [[1, 2, 5, 1], [6, 2, 5, 3]]
    latch = Latch()
    for cell in range(20):
        latch.add(2, cell)
    History(store).record(latch, 9)
    assert [entry[1] for entry in History(store).entries] == list(range(4, 20))
