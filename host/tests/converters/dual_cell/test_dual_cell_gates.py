"""The PIO program and its tables, executed clock by clock."""

import itertools
import random
from array import array

import pytest

from balancer.gates.dual_cell_table import TABLE_WORDS, Modulator
from evencell.hil.dual_cell import NAMES, PAIRS, mean_theta_ns, pulses_ns, split_periods, timing_faults
from evencell.sim.virtual.pio import NEVER
from evencell.waveforms.gates import hand_over_violations
from pio_pins import Pins, play_as_loaded
from support import changed_firmware, fault_list, running

FAULT_GPIO = 22


@pytest.fixture(scope="module")
def play():
    with running("autostart=0", board="dual-cell") as board:
        simulation = board.port.simulation

    def play(modulator, points, fault_from=NEVER):
        table, words = array("I", [0] * TABLE_WORDS), []
        for theta_q4, phase in points:
            modulator.write(table, theta_q4, phase)
            words += table
        return play_as_loaded(simulation, words + [0] * TABLE_WORDS, Pins(FAULT_GPIO, fault_from))

    return play


def test_no_shoot_through_and_no_runt_for_any_design_and_any_update(play):
    choose = random.Random(4)
    for _ in range(80):
        dead_ns = choose.choice([56, 57, 64, 72, choose.randint(56, 400)])
        dead = -(-dead_ns // 8)
        modulator = Modulator(choose.randint(20_000, min(125_000_000 // (32 * dead + 2), 500_000)), dead_ns)
        period, most = modulator.period_clocks, modulator.most_phase_clocks
        points = []
        for _ in range(4):
            most_q4 = 16 * period * 16 // 100
            theta_q4 = choose.choice(
                [most_q4, -most_q4, choose.randint(-most_q4, most_q4), choose.randint(-99, 99)]
            )
            near = choose.choice([-1, 1]) * (theta_q4 // 32) + choose.randint(-dead - 5, dead + 5)
            phase = choose.choice([most, -most, choose.randint(-most, most), near, near])
            points.append((theta_q4, max(-most, min(phase, most))))
        changes = play(modulator, points)
        assert not hand_over_violations(changes, NAMES, PAIRS, dead_ns), points
        assert min(off - on for name in NAMES for on, off in pulses_ns(changes, name)) >= 3 * dead_ns
        assert len(pulses_ns(changes, "S1")) == 64
        assert changes[-1] == (changes[1][0] + 8 * 64 * period, 0)


@pytest.mark.parametrize("theta_q4", [0, 5, -40, 587])
def test_every_edge_is_exact_while_the_bridges_pass_each_other(play, theta_q4):
    modulator = Modulator(100_000, 56)
    phases = range(-36, 37)
    changes = play(modulator, [(theta_q4, phase) for phase in phases])
    assert not timing_faults(changes[1:-1], 10_000, 56)
    periods = split_periods(changes, 56)
    for phase, first in zip(phases, range(0, len(periods), 16), strict=True):
        table = periods[first : first + 16]
        assert mean_theta_ns(table, 10_000) == theta_q4 / 2
        assert {period.d_ns - table[0].d_ns for period in table} == {0}
        assert table[0].d_ns == pytest.approx(8 * phase - theta_q4 / 4, abs=8)


def test_theta_resolves_a_sixteenth_of_a_clock_and_is_spread_evenly(play):
    wanted_q4 = range(-20, 21)
    periods = split_periods(play(Modulator(100_000, 56), [(theta_q4, 100) for theta_q4 in wanted_q4]), 56)
    for theta_q4, first in zip(wanted_q4, range(0, len(periods), 16), strict=True):
        errors_ns = [period.theta_ns(10_000) - theta_q4 / 2 for period in periods[first : first + 16]]
        assert sum(errors_ns) == 0 and max(map(abs, itertools.accumulate(errors_ns))) < 8


def test_the_fault_input_ends_the_gates_within_a_period(play):
    for fault_from in range(3000, 4300, 100):
        time_ns, levels = play(Modulator(100_000, 56), [(100, 150)], fault_from)[-1]
        assert levels == 0 and 0 <= time_ns / 8 - fault_from <= 1251


def test_the_gates_park_when_the_ticks_stop(tmp_path):
    stall = "elif __import__('time').sleep_ms(200) or not renew():"
    firmware = changed_firmware(tmp_path, ("converters/dual_cell.py", "elif not renew():", stall))
    with running(board="dual-cell", firmware=firmware) as board:
        simulation = board.port.simulation
        board.wait_for(lambda sample: sample.gates_on, 1)
        simulation.run(0.001)
        on_ms = 0
        while simulation.circuit.levels and on_ms < 400:
            simulation.run(0.005)
            on_ms += 5
        assert 70 <= on_ms <= 85
        assert fault_list(board.wait_for(lambda sample: sample.faults, 1)) == [("late_tick", None)]
