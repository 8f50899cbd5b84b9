"""Profiles: what loads, and how the rest is refused."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evencell.errors import InputError
from evencell.profiles.build import Recipe, build
from evencell.profiles.load import load_profile, shipped_names
from support import ROOT

ZCS = (ROOT / "boards" / "zcs.toml").read_text()


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_profiles_load(name):
    assert load_profile(name).name == name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_windows_encodings_read_the_same(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_bytes(ZCS.replace("\n", "\r\n").encode(encoding))
    assert load_profile(str(path)) == load_profile("zcs")


@pytest.mark.parametrize(
    ("override", "complaint"),
    [
        ("fault_gpio=3", "GP3 is both S4 of module 1 and the fault input"),
        ("module_gpios=[0,7]", "GP7 is both"),
        ("module_gpios=[0,19]", "GP23, which a Pico does not bring out"),
        ("module_gpios=[0]", "cells.count must be 2"),
        ("scl_gpio=19", "not SDA and SCL of one"),
        ("dead_time_ns=99", "too little"),
        ("dead_time_ns=9000", "still flowing"),
        ("frequency_hz=29900", r"below the tank's resonance \(29812 Hz\)"),
        ("frequency_hz=2000", "PIO program needs"),
        ("t1_ns=17000", "between the tank current's peak and its zero"),
        ("detect_ns=15000", "inside the first pulse"),
        ("peak_current_ma=500", "shortest possible"),
        ("undervoltage_mv=15000", "must be below overvoltage_mv"),
        ("stop_spread_mv=60", "must be below start_spread_mv"),
        ("tap_dividers=[5,10,15,15]", "tap 4 reaches 58.8 V"),
        ("tick_ms=10", "raise tick_ms"),
        ("dwell_cycles=0", "gates.dwell_cycles is 0, but should be greater"),
        ("dwell_cycles=1.5", "whole number"),
        ("inductance_nh=nan", "finite"),
        ("chemistry=lead", "'lead-acid'"),
        ("cell_v=[12]", "one voltage for each"),
        ("deadtime=200", "did you mean gates.dead_time_ns"),
        ("resistance_mohm=5", "more than one section"),
        ("converter=llc", "cannot change the converter"),
        ("pins={}", "no profile key"),
        ("dwell_cycles", "KEY=VALUE"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(override, complaint):
    with pytest.raises(InputError, match=complaint):
        load_profile("zcs", [override])


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("dead_time_ns", "dead_time", "unknown key 'gates.dead_time'; did you mean gates.dead_time_ns"),
        ("start_spread_mv", "start_spred_mv", "did you mean settings.start_spread_mv"),
        ("[tank]", "[tanks]", "did you mean tank"),
        ("t1_ns = 16000", "", "gates.t1_ns is missing"),
        ("t1_ns = 16000", "t1_ns = 16 us", r"not valid TOML.*line \d+"),
        ("version = 1", "version = 2", "newer"),
        ('converter = "zcs"', 'converter = "zsc"', "did you mean zcs"),
        ("tick_ms = 100", "tick_ms = " + "[" * 5000, "nested too deeply"),
        ("tick_ms = 100", "#" * 70_000, "larger than 65,536 bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, old, new, complaint):
    path = tmp_path / "mine.toml"
    path.write_text(ZCS.replace(old, new))
    with pytest.raises(InputError, match=complaint):
        load_profile(str(path))


@pytest.mark.parametrize("name", ["~nobody-at-all/ocv.csv", "x" * 5000], ids=["home", "long"])
def test_an_impossible_path_to_an_ocv_table_is_refused(name):
    with pytest.raises(InputError, match="check the path"):
        load_profile("slave", [f"ocv_csv={name}"])


def test_a_firmware_source_in_a_legacy_code_page_is_refused(tmp_path):
    (tmp_path / "balancer").mkdir()
    (tmp_path / "main.py").write_bytes("# 5 µH".encode("cp1252"))
    with pytest.raises(InputError, match=r"main\.py, line 1.*UTF-8"):
        build(Recipe(load_profile("zcs"), firmware=tmp_path))


def test_each_chemistry_brings_its_limits_and_start_voltage():
    for chemistry, (low_mv, high_mv) in {
        "nmc": (3000, 4200),
        "lfp": (3380, 3600),
        "supercapacitor": (500, 2500),
    }.items():
        profile = load_profile("zcs", [f"chemistry={chemistry}"])
        assert low_mv < profile.settings["start_cell_mv"] < high_mv < profile.settings["overvoltage_mv"]


def test_the_digest_follows_what_the_board_does():
    digest = load_profile("zcs").digest()
    assert load_profile("zcs", ["capacity_mah=1", "summary=other"]).digest() == digest
    assert load_profile("zcs", ["dwell_cycles=11"]).digest() != digest


KEYS = [line.split()[0] for line in ZCS.splitlines() if " = " in line and line[0] != "#"]
VALUES = st.one_of(
    st.integers(-5, 70000), st.floats(), st.sampled_from(["[]", "[[1]]", "{a=1}", "true", "''", "1e400"])
)


@settings(max_examples=300)
@given(st.lists(st.tuples(st.sampled_from(KEYS), VALUES), min_size=1, max_size=3))
def test_any_override_loads_or_is_refused_in_one_line(overrides):
    try:
        load_profile("zcs", [f"{key}={value}" for key, value in overrides]).digest()
    except InputError as error:
        assert "\n" not in str(error)
