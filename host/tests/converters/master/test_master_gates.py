"""The PIO program and its tables, executed clock by clock."""

import random
from array import array

import pytest

from balancer.gates.master_table import PERIODS, TAIL_CLOCKS, Modulator
from evencell.hil.master import NAMES, PAIRS, lags_ns, pulses_ns, timing_faults
from evencell.sim.virtual.pio import NEVER
from evencell.waveforms.gates import hand_over_violations
from flux import flux_offsets_ns
from pio_pins import Pins, play_as_loaded
from support import changed_firmware, evencell, fault_list, long, running

FAULT_GPIO = 22
FOUR_PORTS = ("packs=4", "test_ma=[3000,-3000,1000,-1000]", "rating_ma=3000")


@pytest.fixture(scope="module")
def play():
    """Plays a lead-in and a table for each set of lags."""
    with running("autostart=0", *FOUR_PORTS, board="master", bench=True) as board:
        simulation = board.port.simulation

    def play(modulator, points, fault_from=NEVER):
        steady, lead_in = (array("I", [0] * modulator.table_words) for _ in range(2))
        words = []
        for half_clocks in points:
            lags = array("i", [lag + modulator.period_clocks // 4 for lag in half_clocks])
            modulator.write_steady(steady, lags)
            modulator.write_lead_in(lead_in, steady, lags, running=bool(words))
            words += lead_in + steady
        return play_as_loaded(simulation, words + [0] * modulator.table_words, Pins(FAULT_GPIO, fault_from))

    return play


def test_no_shoot_through_and_no_offset_for_any_design_and_any_change(play):
    choose = random.Random(5)
    for _ in range(40):
        ports, hertz = choose.randint(2, 4), choose.choice([100_000, choose.randint(50_000, 150_000)])
        period = Modulator(ports, hertz, 8).period_clocks
        most_dead = period // 8 - TAIL_CLOCKS - 2
        dead = choose.choice([1, 2, 3, 4, 13, most_dead, choose.randint(1, most_dead)])
        modulator, most, points = Modulator(ports, hertz, 8 * dead), period // 4, []
        for _ in range(3):  # edges that crowd each other, at the limits and between them
            centre = choose.choice([most, -most, choose.randint(-most, most)])
            reach = choose.choice([2, 7, 14, 2 * dead + 8, 2 * most])
            points.append(
                [max(-most, min(centre + choose.randint(-reach, reach), most)) for _ in range(ports)]
            )
        changes = play(modulator, points)
        assert not hand_over_violations(changes, NAMES, PAIRS, 8 * dead), points
        assert not timing_faults(changes[:-1], ports, 8 * period, 8 * dead), points
        assert changes[-1] == (changes[1][0] + 8 * 6 * PERIODS * period, 0)
        assert not any(levels >> 2 * ports for _, levels in changes)
        for port in range(ports):
            pulses = pulses_ns(changes[:-1], port)
            assert len(pulses) == 6 * PERIODS
            # The flux starts from zero, with the low side on.
            first_ns = (pulses[0][1] - pulses[0][0]) / 2 - (pulses[0][0] - changes[1][0])
            offsets_ns = [first_ns + offset_ns for offset_ns in flux_offsets_ns(changes[:-1], port)]
            steady_ns = [offset_ns for index, offset_ns in enumerate(offsets_ns) if index % (2 * PERIODS)]
            assert max(map(abs, steady_ns)) <= 16, points


def test_every_lag_is_exact_to_half_a_clock_while_the_bridges_pass_each_other(play):
    wanted = range(-36, 37)
    changes = play(Modulator(3, 100_000, 104), [(0, lag, 5 - lag) for lag in wanted])[:-1]
    assert lags_ns(changes, 1, 10_000)[PERIODS :: 2 * PERIODS] == [4 * lag for lag in wanted]
    assert lags_ns(changes, 2, 10_000)[PERIODS :: 2 * PERIODS] == [4 * (5 - lag) for lag in wanted]


def test_the_fault_input_ends_the_gates_within_a_period(play):
    for fault_from in range(3000, 4300, 200):
        time_ns, levels = play(Modulator(4, 100_000, 104), [(0, 90, -200, 7)], fault_from)[-1]
        assert levels == 0 and 0 <= time_ns / 8 - fault_from <= 1251


def test_the_gates_park_when_the_ticks_stop(tmp_path):
    stall = "and (self.running and __import__('time').sleep_ms(200) or not renew()):"
    firmware = changed_firmware(tmp_path, ("converters/master.py", "and not renew():", stall))
    with running("autostart=0", board="master", firmware=firmware) as board:
        simulation = board.port.simulation
        board.command("start", force=True)
        assert board.wait_for(lambda sample: sample.gates_on, 2).gates_on
        simulation.run(0.001)
        on_ms = 0
        while simulation.circuit.levels and on_ms < 400:
            simulation.run(0.002)
            on_ms += 2
        assert 76 <= on_ms <= 82
        assert ("late_tick", None) in fault_list(board.wait_for(lambda sample: sample.faults, 1))


@long
@pytest.mark.parametrize(("case", "options"), [("no_dc_offset", []), ("is_split", ["--bench"])])
def test_the_hil_suite_catches_a_plain_step_of_lag(tmp_path, case, options):
    balanced = "rise - ((lag + 2) >> 2) + ((before + 2) >> 2)"
    firmware = changed_firmware(tmp_path, ("gates/master_table.py", balanced, "rise"))
    arguments = ("hil", "-b", "master", "-p", "virtual:master", "--firmware", firmware, "-k", case, *options)
    assert "1 failed" in evencell(*arguments, status=1).stdout
