"""The derived pulses keep the peak in its limit and reset every winding; impossible profiles are refused."""

import itertools
import random
from dataclasses import replace

import pytest

from balancer.control.flyback import choose_rung, make_floors
from evencell.errors import InputError
from evencell.profiles.flyback.ring import Ring
from evencell.profiles.load import load_profile

PROFILES = [
    ("flyback",),
    ("flyback-7",),
    ("flyback-fast",),
    ("flyback-fast", "method=conventional"),  # whose ladder is that of a ring in which all play P1
    ("flyback-7", "method=conventional", "t1_ns=6000"),
    ("flyback", "chemistry=supercapacitor"),
    ("flyback", "t2_ns=4000", "peak_current_ma=900", "tolerance_pct=20"),
    ("flyback", "count=8", "cell_v=[3,3,3,3,3,3,3,3]", "series_nh=1000", "leakage_nh=500", "t2_ns=300"),
]


@pytest.mark.parametrize("case", PROFILES, ids=" ".join)
def test_a_search_finds_no_pack_or_pattern_that_beats_the_timing(case):
    """Climbs towards the worst, over every bridge's pattern, every cell's range and the inductors' corners."""
    profile, draw = load_profile(case[0], case[1:]), random.Random(1)
    parts, tolerance = profile.ring.parts(profile.bridges), profile.ring.tolerance_pct / 100
    rings = [
        Ring(replace(parts, magnetizing_h=parts.magnetizing_h * lm, series_h=parts.series_h * lf))
        for lm, lf in itertools.product((1 - tolerance, 1 + tolerance), repeat=2)
    ]
    patterns = [1] if profile.control.method == "conventional" else [0, 1, 2]
    assert profile.ladder()[0].floor_mv == profile.settings["undervoltage_mv"]

    def used(rung, ring, bridges):
        masks = [sum((own[0] == pattern) << n for n, own in enumerate(bridges)) for pattern in (1, 2)]
        steps = [(masks[0], rung.t1_ns * 1e-9), (masks[1], rung.t2_ns * 1e-9), (0, 1e-3)]
        outcome = ring.play(steps, ring.at_rest, tuple(volts for own in bridges for volts in own[1:]))
        return (
            1000 * outcome.peak_a / profile.gates.peak_current_ma,
            (1e9 * outcome.conducting_s + 100) / profile.period_ns,
        )

    def any_bridge(rung):
        ends_v = rung.floor_mv / 1000, profile.settings["overvoltage_mv"] / 1000
        return draw.choice(patterns), *draw.choices([*ends_v, draw.uniform(*ends_v)], [3, 3, 1], k=2)

    for rung in (profile.ladder()[0], profile.ladder()[-1]):
        worst = [0.0, 0.0]
        for limit in range(2):
            ring, bridges = rings[0], [any_bridge(rung) for _ in range(profile.bridges)]
            for _ in range(200):
                trial = [any_bridge(rung) if draw.random() < 1.2 / len(bridges) else own for own in bridges]
                other = draw.choice([ring, draw.choice(rings)])
                if (share_used := used(rung, other, trial)[limit]) > worst[limit]:
                    ring, bridges, worst[limit] = other, trial, share_used
        assert max(worst) < 1
        assert max(worst) > 0.9 or rung.t1_ns == profile.gates.t1_ns, "shorter than it need be"


@pytest.mark.parametrize("lowest_mv", [2700, 3474, 3475, 3800, 4250])
def test_only_a_ring_in_which_all_play_p1_gets_the_longer_pulses(lowest_mv):
    config = load_profile("flyback-fast").firmware_config()
    for masks, method in ((0x003, "conventional"), (0x201, "distributed"), (0x001, "distributed")):
        searched = load_profile("flyback-fast", [f"method={method}"]).ladder()  # by the test above
        chosen = config["ladder"][choose_rung(make_floors(config), lowest_mv, masks)]
        assert tuple(chosen) == max(rung for rung in searched if rung.floor_mv <= lowest_mv)


def test_two_bridges_keep_the_papers_timing_and_seven_cannot():
    top = load_profile("flyback").ladder()[-1]
    assert top.floor_mv < 3500 and top[1:] == pytest.approx((3800, 1500), abs=7)
    for rung in load_profile("flyback-7").ladder():
        assert rung.t1_ns < 3800 * 1.5 / 2.2 and rung.t2_ns / rung.t1_ns == pytest.approx(15 / 38, abs=0.01)


@pytest.mark.parametrize(
    ("overrides", "cure"),
    [
        (["count=5", "cell_v=[3,3,3,3,3]"], "even count from 4 to 16"),
        (["count=2", "cell_v=[3,3]"], "even count from 4 to 16"),
        (["t1_ns=9000"], "no time to reset"),
        (["peak_current_ma=100", "series_nh=500"], "raise gates.peak_current_ma"),
        (["dead_band_mv=40"], "raise settings.start_spread_mv"),
        (["first_gpio=15"], "GP16 is both"),
        (["rule=tallest"], "'mean' or 'largest'"),
    ],
)
def test_refusals_name_the_cure(overrides, cure):
    with pytest.raises(InputError, match=cure):
        load_profile("flyback", overrides)
