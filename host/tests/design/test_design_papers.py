"""The procedures against the papers' printed values, and against ngspice and integration where they differ."""

import functools
import math

import pytest

from evencell.design import coverage, dual_cell, llc_model, zcs_magnetics
from evencell.design.dual_cell_model import Point, operate
from evencell.design.papers import PAPER_VALUES
from evencell.design.procedure import design
from evencell.design.requirements import REQUIREMENTS
from evencell.design.sheet import Corner
from evencell.design.zcs_model import Bench
from evencell.profiles.load import load_profile
from support import long

default = functools.cache(design)


def values(converter, **given):
    sheet = design(converter, given) if given else default(converter)
    assert not sheet.unmet
    return {key: step.value for key, step in sheet.steps.items()}


@pytest.mark.parametrize(
    ("converter", "differing"),
    [
        ("zcs", set()),
        ("llc", {"magnetizing", "discharge_current"}),
        ("flyback", {"magnetizing", "series_inductance", "t1_share", "t2_share"}),
        ("hierarchical", {"port_rating", "port_leakage"}),
        ("dual-cell", {"fl"}),
    ],
)
def test_only_what_the_docs_explain_differs_from_the_paper_by_over_2_percent(converter, differing):
    ours, paper = values(converter), PAPER_VALUES[converter]
    assert {key for key in paper if abs(ours[key] / paper[key] - 1) > 0.02} == differing


def test_zcs_prototype():
    ours = values("zcs", inductance="5u", capacitance="5.7u", quality="9.09")
    assert (ours["resonance"], ours["impedance"]) == pytest.approx((29.8e3, 0.937), rel=0.002)
    assert ours["most_resistance"] == pytest.approx(0.103, rel=0.002)
    assert ours["gap_peak"] == pytest.approx(1.19, rel=0.01)  # ngspice
    assert ours["threshold"] == pytest.approx(0.05, rel=0.015)


def test_zcs_model_gives_ngspices_current():
    """0.254 A for a cell that is served all the time."""
    assert Bench(load_profile("zcs"), 0.1).mean_a(Corner(1), 1) == pytest.approx(0.254 / 2, rel=0.02)


def test_zcs_transformer_has_its_leakage_and_carries_its_volt_seconds():
    ours = values("zcs")
    turns, thickness_cm, space_cm = ours["turns"], 100 * ours["thickness"], 100 * ours["space"]
    # McLyman's form of (15), in centimetres.
    leakage_h = 4 * math.pi * 5.6 * turns**2 / 1.7 * (space_cm + 2 * thickness_cm / 3) * 1e-9
    assert leakage_h == pytest.approx(5e-6)
    assert zcs_magnetics.leakage_h(10, 0.05, 0.01, 0.0015, 0.001) == pytest.approx(1.2566e-6, rel=1e-4)
    # The core's area times the window that the windings fill, but for the rounding of the turns.
    assert ours["area_product"] == pytest.approx(
        60e-6 * 0.017 * (2 * thickness_cm + space_cm) / 100, rel=0.05
    )


def test_llc_model_gives_ngspices_limits():
    assert llc_model.nominal_a(load_profile("llc"), 2.8, 4.2) == pytest.approx((0.838, 1.081), rel=0.02)


def test_llc_magnetizing_inductance_of_the_paper_suits_its_three_cell_condition_only():
    assert values("llc", cells="3")["energy_magnetizing"] > 91e-6 > values("llc")["energy_magnetizing"]


def test_llc_mismatch_shortens_the_on_time_and_a_hard_limit_lowers_c():
    ours = values("llc", inductance_tolerance="30%", capacitance_tolerance="0")
    assert ours["on_time"] == pytest.approx(math.sqrt(0.7) / (2 * 106e3), rel=0.005)
    strict = values("llc", current_margin="0")
    assert strict["capacitance"] == 820e-9 and strict["discharge_current"] < 0.8


def test_flyback_has_the_papers_timing_at_the_inductance_that_keeps_its_limit():
    ours = values("flyback")
    assert (ours["t1_share"], ours["t2_share"]) == pytest.approx((0.38, 0.15), rel=0.08)
    # ngspice peaks at 2.30 A in case 1, with 10 µH and 3.8 µs.
    assert ours["lm_case1"] / ours["t1_case1"] == pytest.approx(10 / 3.8 * 2.30 / 1.5, rel=0.03)


def test_hierarchical_ratings():
    assert values("hierarchical", port_rating="3.6")["port_leakage"] == 1e-6
    # The middle link carries half of four needs less half of four others, each with a variance of 1/3.
    assert coverage.ratings(24, 3, 0.98, False)[0] == pytest.approx(2.326 * math.sqrt(2 / 3), rel=0.03)
    # From 400,000 draws of an independent program.
    assert coverage.ratings(24, 1, 0.9, True)[0] == pytest.approx(3.13, rel=0.01)
    whole = values("hierarchical", coverage_of="string", coverage="90%")
    assert whole["string_coverage"] >= 0.9 and whole["link_3_packs"] > 1.93 * 5


def test_dual_cell_peaks_and_inductance_of_the_paper():
    peaks_a = [dual_cell.zvs_peak_a(power_w, 4.2, 2.8, 2.4, 0.02) for power_w in (24, 40)]
    assert peaks_a == pytest.approx([30, 48], rel=0.07)
    steps = design("dual-cell", {"frequency": "10M"}, find_cures=False).steps
    assert 1.7e-9 <= steps["leakage"].value <= 2e-9 < steps["most_leakage"].value


def test_dual_cell_model_gives_the_integrated_peak():
    """48 A without losses."""
    reached = operate(load_profile("dual-cell"), Point("", 4.0, 3.0, 12, 15, 40), Corner(1))
    assert reached[:2] == pytest.approx((40, 15), rel=0.01)
    assert reached.peak_a == pytest.approx(48, rel=0.05)


@pytest.mark.parametrize(
    ("converter", "given", "label"),
    [
        pytest.param("zcs", {"peak_current": "1A"}, "Mean cell current at the gap", marks=long),
        pytest.param(
            "zcs",
            {"resistance": "200m", "capacitance": "5.6u", "current": "20m"},
            "Loop resistance",
            marks=long,
        ),
        pytest.param("zcs", {"core_area": "10"}, "The windings' own leakage", marks=long),
        ("llc", {"leakage": "2u"}, "The winding's leakage"),
        pytest.param("llc", {"magnetizing": "91u"}, "Voltage at turn-on (ZVS)", marks=long),
        ("flyback", {"lf_ratio": "5%", "cells": "6", "cell_min": "2.8"}, "Back flow, of the charge given"),
        ("hierarchical", {"spread": "10%"}, "Link current"),
        ("hierarchical", {"cells": "23"}, "Packs"),
        ("hierarchical", {"port_rating": "1A"}, "Coverage"),
        ("dual-cell", {"peak_current": "40"}, "Least possible peak"),
        ("dual-cell", {"frequency": "10M"}, "The firmware's limits"),
    ],
)
def test_an_unmet_requirement_is_named_and_its_cure_works(converter, given, label):
    (check,) = design(converter, given).unmet
    assert check.label == label
    option, text = check.cures[0].split()
    name = next(name for name, each in REQUIREMENTS[converter].items() if each.option == option)
    assert not design(converter, given | {name: text}, find_cures=False).unmet
