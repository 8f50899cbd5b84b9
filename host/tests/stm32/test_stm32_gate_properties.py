"""Seeded random timing, pins and sequences of commands, judged by the edges on the pins."""

import itertools
import random
from array import array

import pytest

from balancer.control.llc import longest_on_ns
from balancer.control.master_ports import BIAS, LAG, PI
from evencell.hil import dual_cell, flyback, llc, master
from evencell.waveforms.gates import hand_over_violations
from flux import flux_offsets_ns
from stm32_bench import wired

SEEDS = range(6)
PAIRS = ['"PC6", "PA7"', '"PC7", "PB0"', '"PC8", "PB1"', '"PE9", "PE8"', '"PE11", "PE10"', '"PE13", "PE12"']
SINGLES = ['"PC6"', '"PB0"', '"PC8"', '"PE9"', '"PE10"', '"PE13"']


def pins(rng, key, choices, count):
    chosen = ", ".join(rng.sample(choices, count))
    breaks = ['"PA6"'] * any(port in chosen for port in ("PB", "PC")) + ['"PE15"'] * ("PE" in chosen)
    return [f"{key}=[{chosen}]", f"fault_gpio=[{', '.join(breaks)}]"]


def run_and_end_somehow(bench, driver, change, period_us, rounds=8):
    """Each run ends in a park, a stop or a brief fault. Returns when each was whole and under way."""
    rng, spans = bench.random, []
    for _ in range(rounds):
        change()
        driver.start()
        began_ns = bench.now_ns
        for _ in range(3):
            bench.wait_us(rng.uniform(2, 8) * period_us)
            change()
            assert driver.renew()
        bench.wait_us(rng.uniform(4, 6) * period_us)
        spans.append((began_ns, bench.now_ns))
        assert bench.changes()[-1][0] > bench.now_ns - 1000 * period_us
        ending = rng.choice(["park", "stop", "fault"])
        if ending == "fault":
            bench.set_fault(True)
            bench.wait_us(0.05)
            bench.set_fault(False)
        else:
            getattr(driver, ending)()
        asked_ns = bench.now_ns
        bench.wait_us(20 * period_us)
        last_ns, levels = bench.changes()[-1]
        assert levels == 0 and last_ns <= asked_ns + (1000 * period_us + 60 if ending == "park" else 1)
        assert driver.take_fault() == (ending == "fault")
    return spans


def within(changes, span):
    return [change for change in changes if span[0] <= change[0] < span[1]]


@pytest.mark.parametrize("seed", SEEDS)
def test_llc_never_shoots_through_or_stretches_a_pulse(seed):
    rng = random.Random(seed)
    overrides = [*pins(rng, "pwm_gpio", PAIRS, 1), f"frequency_hz={rng.randrange(56_000, 103_000)}"]
    with wired("llc-stm32", overrides, "llc_driver", rng) as (bench, module):
        driver = module.Driver(bench.config, longest_on_ns(bench.config["tank"]))
        spans = run_and_end_somehow(bench, driver, lambda: None, bench.profile.repeat_s() * 1e6)
    assert not llc.hazards(bench.changes(), bench.profile)
    assert not llc.drive_differences(within(bench.changes(), spans[0]), bench.profile)


@pytest.mark.parametrize("seed", SEEDS)
def test_dual_cell_keeps_its_dead_time_and_a_square_secondary(seed):
    rng = random.Random(seed)
    timing = [f"frequency_hz={rng.randrange(40_000, 120_000)}", f"dead_time_ns={rng.randrange(56, 250)}"]
    overrides = [*pins(rng, "first_gpio", PAIRS, 2), *timing]
    with wired("dual-cell-stm32", overrides, "dual_cell_driver", rng) as (bench, module):
        driver = module.Driver(bench.config, 80)
        period, most = driver.modulator.period_clocks, driver.modulator.most_phase_clocks
        period_ns, dead_ns = period * 125 / 21, driver.modulator.dead_clocks * 125 / 21
        theta_q4 = phase = 0

        def change():  # by as much as the loops can in a tick
            nonlocal theta_q4, phase
            theta_q4 = rng.randrange(-16 * period // 7, 16 * period // 7)
            phase = min(max(phase + rng.randrange(-period // 8, period // 8), -most), most)
            driver.write(driver.next_table(), theta_q4, phase)

        spans = run_and_end_somehow(bench, driver, change, period_ns / 1000)
    changes = bench.changes()
    assert not hand_over_violations(
        changes, dual_cell.NAMES, dual_cell.PAIRS, bench.profile.gates.dead_time_ns - 1
    )
    for span in spans:
        assert not dual_cell.timing_faults(within(changes, span), period_ns, dead_ns, 1)
        # Three updates, and no going back and forth between an old table and a new one.
        secondary_ns = [off for _, off in dual_cell.pulses_ns(within(changes, span), "S36")]
        assert sum(abs(b - a - period_ns) > 2 for a, b in itertools.pairwise(secondary_ns)) <= 3


@pytest.mark.parametrize("seed", SEEDS)
def test_flyback_bridges_on_two_timers_never_overlap(seed):
    rng = random.Random(seed)
    overrides = [*pins(rng, "first_gpio", SINGLES, 4), "count=8", f"cell_v={[3.7] * 8}"]
    with wired("flyback-stm32", overrides, "flyback_driver", rng) as (bench, module):
        driver, ladder = module.Driver(bench.config), bench.config["ladder"]
        p1_mask = rng.randrange(1, 15)
        p2_mask = 15 & ~p1_mask & rng.randrange(16) or 15 & ~p1_mask

        def change():
            driver.write(driver.next_table(), rng.randrange(len(ladder)), p1_mask | p2_mask << 8)

        run_and_end_somehow(bench, driver, change, 10)
    t1_ns, t2_ns = ([rung[part] for rung in ladder] for part in (1, 2))
    # A longer P1 begins that much sooner after the last.
    limits = flyback.Period(p1_mask, p2_mask, max(t1_ns), max(t2_ns), 10_000 - max(t1_ns) + min(t1_ns))
    assert len(driver.timers) == 2 and not flyback.unsafe_pulses(bench.changes(), limits, 7)


@pytest.mark.parametrize("seed", SEEDS)
def test_master_steps_its_lags_with_no_offset(seed):
    rng = random.Random(seed)
    overrides = [*pins(rng, "first_gpio", PAIRS, 4), "packs=4", "test_ma=[900, -900, 0, 0]", "rating_ma=2000"]
    with wired("master-stm32", overrides, "master", rng) as (bench, module):
        bridges, state = module.Bridges(bench.config["gates"], 4), array("i", [0] * (LAG + 4))
        for _ in range(12):
            state[LAG:] = array("i", [BIAS + rng.randint(-PI // 4, PI // 4) for _ in range(4)])
            bridges.prepare(state)
            assert bridges.change()
            bench.wait_us(rng.uniform(200, 400))
        changes = bench.changes()
        bridges.park()
        bench.wait_us(30)
    assert bench.changes()[-1][1] == 0
    assert not master.timing_faults(changes, 4, 10_000, 104, 1)
    for port in range(4):
        pulses = master.pulses_ns(changes, port)
        assert master.lags_ns(changes, port, 10_000)[-1] == pytest.approx(bridges.lag_ns[port], abs=2)
        # From rest, the flux must swing evenly about zero in every pulse that is not a lead-in.
        first_ns = pulses[0][0] - changes[1][0]
        start_ns = (pulses[0][1] - pulses[0][0]) / 2 - first_ns
        offsets_ns = [start_ns + offset for offset in flux_offsets_ns(changes, port)]
        steady = [
            ns for ns, (rise, fall) in zip(offsets_ns, pulses, strict=True) if abs(fall - rise - 5000) < 2
        ]
        assert len(steady) > 200 and max(map(abs, steady)) < 20


def test_a_fault_just_before_a_start_is_not_erased_by_it():
    with wired("llc-stm32", [], "llc_driver", random.Random(0)) as (bench, module):
        driver = module.Driver(bench.config, 4600)
        bench.set_fault(True)
        bench.set_fault(False)
        driver.start()
        bench.wait_us(100)
        assert bench.changes() == [(0, 0)] and driver.take_fault()
