"""No profile, sync waveform, fault or stop gives a long pulse, an early one, or P1 over P2."""

import itertools
from array import array
from bisect import bisect_left

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from balancer.control.flyback import IDLE, P1, P2
from balancer.gates.flyback_node_table import LOST, RESTING, TRIPPED, WINDOW_CLOCKS, Sequence
from evencell.errors import InputError
from evencell.hil.flyback_node import lock_differences
from evencell.profiles.load import load_profile
from evencell.sim.assembly import make_cells
from evencell.sim.stages.flyback import FlybackStage
from evencell.sim.virtual.pio import NEVER, Block
from evencell.waveforms.gates import pulses
from pio_pins import Pins, gate_module

FAULT_GPIO, SYNC_GPIO, PERIODS = 22, 1, 8

timings = st.builds(
    lambda period, t1_share, t2_share: (
        125_000_000 // period + 1,
        int(period * t1_share),
        int(period * t2_share),
    ),
    st.integers(250, 12_000),
    st.floats(0.06, 0.5),
    st.floats(0.06, 0.4),
)
patterns = st.sampled_from([IDLE, P1, P2])


@pytest.fixture(scope="module")
def programs():
    return gate_module("flyback_node")["make_programs"](SYNC_GPIO)


class SyncPins(Pins):
    """SYNC rests high, and toggles at each of `toggles`."""

    def __init__(self, toggles=(), fault_clock=NEVER):
        super().__init__(FAULT_GPIO, fault_clock)
        self.toggles = sorted(toggles)

    def read(self, clock):
        return (~bisect_left(self.toggles, clock) & 1) << SYNC_GPIO | super().read(clock)


def play(program, sequence, pattern, pins, stop_clock=NEVER):
    """Returns how many words the program pushed."""
    block = Block(0, pins)
    block.instructions[: len(program[0])] = program[0]
    machine = block.machines[0]
    pinctrl = 1 << 26 | SYNC_GPIO << 5 | FAULT_GPIO << 15 | 1 << 20
    machine.configure(256, program[3] | SYNC_GPIO << 24, program[4], pinctrl)
    table = array("I", bytes(4 * sequence.table_words))
    sequence.write(table, pattern)
    machine.tx.extend(table[:2] * PERIODS)
    machine.enabled, machine.pc, machine.due = True, 2, 0
    while machine.due < NEVER:
        clock = machine.due
        if clock >= stop_clock:
            machine.restart()
            machine.force(stop_clock, 0)
            stop_clock = NEVER
            continue
        machine.step()
        if machine.polling:
            machine.due = next((toggle + 1 for toggle in pins.toggles if toggle >= clock), NEVER)
    return len(machine.rx)


def burst(programs, sequence, stop_clock=NEVER):
    pins = SyncPins()
    pins.changes = [(-8, 1 << SYNC_GPIO)]
    play(programs[1], sequence, IDLE, pins, stop_clock)
    return [time_ns // 8 for time_ns, _ in pins.changes[1:]]


def sequence_of(timing):
    frequency_hz, t1, t2 = timing
    sequence = Sequence(frequency_hz, 8 * t1, 8 * t2)
    return sequence, sequence.table_clocks // (sequence.table_words // 2)


@settings(max_examples=60)
@given(timings, st.floats(0, PERIODS + 1))
def test_p2_begins_as_p1_ends_and_a_source_that_stops_is_no_fault(programs, timing, stop_periods):
    (sequence, period), (_, t1, t2) = sequence_of(timing), timing
    toggles = burst(programs, sequence, int(stop_periods * period))
    first, second = SyncPins(toggles), SyncPins(toggles)
    assert len(toggles) % 2 == 0
    assert {play(programs[0], sequence, P1, first), play(programs[0], sequence, P2, second)} <= {0, RESTING}
    ones, twos = pulses(first.changes, 0), pulses(second.changes, 0)
    assert twos == [(start_ns + 8 * t1, 8 * t2) for start_ns, _ in ones]
    assert {width_ns for _, width_ns in ones} <= {8 * t1}
    assert len(ones) >= min(int(stop_periods), PERIODS)


@settings(max_examples=250)
@given(
    timings,
    patterns,
    st.lists(st.integers(-10, 10), min_size=PERIODS, max_size=PERIODS),
    st.lists(st.floats(0, PERIODS), max_size=4),
    st.floats(0, 3 * PERIODS),
    st.floats(0, 3 * PERIODS),
)
def test_no_line_fault_or_stop_gives_a_long_or_early_pulse(
    programs, timing, pattern, jitter, noise, fault, stop
):
    (sequence, period), (_, t1, t2) = sequence_of(timing), timing
    toggles = [toggle + 20 + jitter[n // 2] for n, toggle in enumerate(burst(programs, sequence))]
    pins = SyncPins(toggles + [int(at * period) for at in noise], int(fault * period))
    play(programs[0], sequence, pattern, pins, int(stop * period))
    fired = pulses(pins.changes, 0)
    assert pins.changes[-1][1] == 0 and pins.changes[-1][0] <= 8 * min(
        fault * period + period, stop * period + 2
    )
    assert all(width_ns <= 8 * (1 + {IDLE: -1, P1: t1, P2: t2}[pattern]) for _, width_ns in fired)
    for (start_ns, _), (next_ns, _) in itertools.pairwise(fired):
        assert abs(next_ns - start_ns - 8 * period) <= 8 * WINDOW_CLOCKS


@pytest.mark.parametrize(
    ("late_clocks", "cause", "count"),
    [
        (-WINDOW_CLOCKS - 2, RESTING, 3),
        (-WINDOW_CLOCKS - 1, RESTING, 4),
        (WINDOW_CLOCKS, RESTING, 4),
        (7, LOST, 3),
    ],
)
def test_the_window(programs, late_clocks, cause, count):
    sequence = Sequence(100_000, 3040, 1192)
    toggles = burst(programs, sequence)[:8]
    toggles[-1] += late_clocks
    pins = SyncPins(toggles)
    assert play(programs[0], sequence, P1, pins) == cause
    assert len(pulses(pins.changes, 0)) == count
    assert play(programs[0], sequence, P1, SyncPins(toggles, fault_clock=2000)) == TRIPPED


@pytest.mark.parametrize("skew_clocks", [-6, 0, 6])
@pytest.mark.parametrize(
    "choice", [(P1, P2, P2), (P2, P1, P1), (P1, P2, IDLE), (P1, P1, IDLE), (P2, P2, IDLE)]
)
def test_the_ring_resets_within_its_limit_despite_skew_or_a_dead_node(programs, choice, skew_clocks):
    profile = load_profile("flyback-node")
    sequence = Sequence(profile.gates.frequency_hz, *profile.ladder()[0][1:])
    toggles, edges = burst(programs, sequence)[:6], []
    for node, pattern in enumerate(choice):
        pins = SyncPins([toggle + 10 + skew_clocks * (node > 0) for toggle in toggles])
        play(programs[0], sequence, pattern, pins)
        edges += [(time_ns, node, gate) for time_ns, gate in pins.changes[1:]]
    low_v, high_v = (profile.settings[key] / 1000 for key in ("undervoltage_mv", "overvoltage_mv"))
    for cell_v in itertools.product((low_v, high_v), repeat=6):
        stage = FlybackStage(profile.ring.parts(3), make_cells(profile, list(cell_v)))
        for time_ns, node, gate in sorted(edges):
            stage.set_gates(node, time_ns * 1e-9, gate)
        assert not stage.shoot_through and 0 < stage.peak_current_a <= profile.gates.peak_current_ma / 1000


def test_the_judge_itself_finds_a_late_a_long_and_a_missing_pulse():
    profile = load_profile("flyback-node")
    t1_ns = profile.ladder()[0].t1_ns

    def trace(delay_ns, width_ns):
        period = [(0, 2), (delay_ns, 3), (200, 1), (delay_ns + width_ns, 0)]
        return [(-8, 0)] + [(10_000 * n + time_ns, levels) for n in range(3) for time_ns, levels in period]

    assert not lock_differences(trace(80, t1_ns), profile, P1)
    assert lock_differences(trace(120, t1_ns), profile, P1)
    assert lock_differences(trace(80, t1_ns + 8), profile, P1)
    assert lock_differences(trace(80, t1_ns), profile, IDLE)
    assert lock_differences([(time_ns, levels & 2) for time_ns, levels in trace(80, t1_ns)], profile, P1)


@pytest.mark.parametrize(
    ("override", "complaint"),
    [
        ("cells.count=4", "cells.count to 6"),
        ("ring_nodes=2", "ring_nodes"),
        ("method=conventional", "one controller"),
        ("tick_ms=10", "raise tick_ms"),
        ("run_ms=200", "run_ms"),
        ("far_cell_v=[3.7, 3.7]", "far_cell_v"),
        ("first_gpio=14", "GP16 is both ASK and MISO"),
    ],
)
def test_refuses(override, complaint):
    with pytest.raises(InputError, match=complaint):
        load_profile("flyback-node", [override, *["simulation.cell_v=[4, 4, 4, 4]"] * ("count" in override)])
