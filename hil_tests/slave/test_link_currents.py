"""The closed loops: accuracy, steps, the waveform against ngspice, and links that do not follow."""

import math

import numpy as np
import pytest

from evencell.hil.references import differing
from evencell.hil.slave import follow, record_links, step_response, stored_reference


def test_a_forced_start_reports_the_test_currents(rig):
    if rig.bench:
        pytest.skip("a bench board has no links")
    rig.run_gates()
    sample = [rig.board.sample() for _ in range(3)][-1]
    for number, test_ma in enumerate(rig.profile.test_ma(), start=1):
        assert sample.extras[f"link{number}_ma"] == pytest.approx(test_ma, rel=0.03, abs=30)


@pytest.mark.parametrize("sign", [1, -1])
def test_links_hold_their_rating_between_unequal_cells(rig, master, limit_a, sign):
    rig.set_cells([rig.nominal_v + 0.4 * (cell % 2) - 0.2 for cell in range(rig.profile.cells.count)])
    wanted_a = [sign * amperes for amperes in limit_a]
    follow(rig.board, wanted_a)
    assert record_links(rig.board, 0.02)[1].mean(axis=0) == pytest.approx(wanted_a, rel=0.03)
    assert rig.board.sample().flow[0] == ("gives" if sign > 0 else "takes")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reference_beyond_the_rating_is_limited(rig, master, limit_a, sign):
    follow(rig.board, [sign * amperes for amperes in limit_a])
    master.link_a = [1.5 * sign * amperes for amperes in limit_a]
    assert (sign * record_links(rig.board, 0.1)[1]).max() == pytest.approx(limit_a[0], rel=0.03)


def test_the_links_start_without_a_kick(rig, master, limit_a):
    """The integrators are empty then, so the feed-forward alone must hold the currents at zero."""
    follow(rig.board, [0.0] * len(limit_a))
    rig.board.command("stop")
    rig.board.command("start")
    current_a = record_links(rig.board, 0.2)[1]
    assert 0 < np.abs(current_a).max() < 0.02 * limit_a[0]


@pytest.mark.parametrize(("start", "end"), [(0, 1), (0, -1), (1, -1), (-1, 1), (0.5, 0.7)])
def test_step_response(rig, master, limit_a, start, end):
    response = step_response(rig.board, [start * a for a in limit_a], [end * a for a in limit_a])
    assert response.settling_s <= 0.010 and response.overshoot < 0.10
    assert response.error_a < 0.03 * abs(end) * limit_a[0]


@pytest.mark.parametrize("case", ["up", "down", "up_from_full"])
def test_inductor_current(rig, master, limit_a, case):
    reference, links = stored_reference(case), rig.profile.links
    stored = reference.parameters
    own = {
        "period_ns": 1e9 / links.frequency_hz,
        "inductance_h": links.inductance_nh * 1e-9,
        "resistance_ohm": links.resistance_mohm * 1e-3,
    }
    other_limits = links.limit_ma != 10_000 or rig.profile.cells.chemistry != "nmc"
    rig.need_reference_design(differing(reference, own, 1e-3) + ["limits"] * other_limits)
    rig.set_cells([stored["lower_v"]] + [stored["upper_v"]] * len(limit_a))
    follow(rig.board, [stored["link_a"]] + [0.0] * (len(limit_a) - 1))
    simulation, period_s = rig.board.port.simulation, rig.profile.repeat_s()
    rig.circuit.edges = []  # cycle by cycle from here on
    start_s = math.ceil((simulation.time_s + 0.005) / period_s) * period_s
    rig.assert_current(reference, 1, start_s)


def test_a_dead_link_is_named(rig, master, limit_a):
    follow(rig.board, [1.0] * len(limit_a))
    rig.circuit.stage.dead_links.add(len(limit_a) - 1)
    rig.expect_fault("link_stuck", len(limit_a))
    rig.assert_gates_off()


def test_a_silent_dac_is_found_by_its_effect(rig, master, limit_a):
    follow(rig.board, [0.0] * len(limit_a))
    rig.circuit.dac.present = False
    master.link_a = [2.0] + [0.0] * (len(limit_a) - 1)
    rig.expect_fault("link_stuck", 1)
    rig.assert_gates_off()


def test_a_silent_adc_stops_the_links_and_the_counting(rig, master, limit_a):
    follow(rig.board, limit_a)
    rig.circuit.adc.present = False
    assert rig.expect_fault("sensor_silent", None).extras["soc1_bp"] == -1
    rig.assert_gates_off()


def test_a_runaway_link_trips_within_three_steps(rig, master, limit_a):
    follow(rig.board, [0.0] * len(limit_a))
    rig.circuit.command_gains[0] = 4
    master.link_a = limit_a
    time_s, current_a = record_links(rig.board, 0.1)
    over = current_a[:, 0] > rig.profile.links.trip_ma / 1000
    rig.expect_fault("overcurrent", 1)
    assert 0 < np.diff(time_s)[over].sum() < 0.0035
    rig.assert_gates_off()


def test_without_a_master_the_links_ramp_to_zero_and_stop(rig, master, limit_a):
    follow(rig.board, limit_a)
    master.silent = True
    time_s, current_a = record_links(rig.board, 0.8)
    falling = np.flatnonzero((current_a[:, 0] < 0.95 * limit_a[0]) & (current_a[:, 0] > 0.05 * limit_a[0]))
    assert 0.45 < time_s[falling[0]] - time_s[0] < 0.56
    assert len(falling) > 10 and np.abs(current_a[-1]).max() < 0.01
    rig.assert_gates_off()
    master.silent = False
    rig.expect(lambda sample: not sample.faults, "the fault to pass once the master is back", 8)
