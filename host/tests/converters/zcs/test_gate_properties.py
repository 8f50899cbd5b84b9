"""No profile, comparator sequence or stop gives shoot-through, a short dead time or a misplaced edge."""

import itertools
from array import array

import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from balancer.control.zcs import FULL, PulseLadder
from balancer.gates.zcs_table import GATE_COUNT, S58, Sequence
from evencell.errors import InputError
from evencell.hil.zcs import (
    BOTH,
    NAMES,
    PAIRS,
    expected_changes,
    first_difference,
    split_cycles,
    whole_dwells,
)
from evencell.profiles.load import load_profile
from evencell.sim.virtual.pio import NEVER, Block
from evencell.waveforms.gates import hand_over_violations, logged
from pio_pins import Pins, gate_module
from support import BOTH_KINDS, running

FAULT_GPIO = 18


@st.composite
def timings(draw):
    inductance_nh = draw(st.integers(2000, 20000))
    half_resonance_ns = 3.14159 * (inductance_nh * 5700) ** 0.5
    t1_ns = int(half_resonance_ns * draw(st.floats(0.55, 0.99)))
    overrides = [
        f"inductance_nh={inductance_nh}",
        f"frequency_hz={int(5e8 / half_resonance_ns * draw(st.floats(0.55, 0.9)))}",
        f"t1_ns={t1_ns}",
        f"detect_ns={int(t1_ns * draw(st.floats(0.1, 0.74)))}",
        f"dead_time_ns={draw(st.integers(100, 900))}",
        f"dwell_cycles={draw(st.integers(1, 12))}",
        f"synchronous_rectification={draw(st.sampled_from(['true', 'false']))}",
        f"peak_current_ma={draw(st.integers(2000, 8000))}",
    ]
    try:
        load_profile("zcs", overrides)
    except InputError:
        reject()
    return overrides


@pytest.fixture(scope="module")
def program():
    return gate_module("zcs")["zcs_program"]


class ComparatorPins(Pins):
    """Gives each cycle its own reading."""

    def __init__(self, readings, fault_clock=NEVER):
        super().__init__(FAULT_GPIO, fault_clock)
        self.readings, self.cycles_begun = readings, 0

    def read(self, clock):
        reading = self.readings[(self.cycles_begun - 1) % len(self.readings)]
        return self.changes[-1][1] | reading << GATE_COUNT | super().read(clock)

    def write(self, block, clock, mask, levels, directions):
        self.cycles_begun += bool(levels & ~self.changes[-1][1] & S58)
        super().write(block, clock, mask, levels, directions)


def play(program, profile, levels, pins):
    """Runs one table for each level through the PIO program, until it runs dry or latches."""
    widths_ns = PulseLadder(profile.firmware_config()).widths_ns
    sequence = Sequence(profile.gates.model_dump(), widths_ns)
    block = Block(0, pins)
    block.instructions[: len(program[0])] = program[0]
    machine = block.machines[0]
    machine.configure(256, program[3] | FAULT_GPIO << 24, program[4], 6 << 20 | 6 << 15)
    for level in levels:
        table = array("I", bytes(4 * sequence.table_words))
        sequence.write(table, level)
        machine.tx.extend(table)
    machine.due = 0
    while machine.due != NEVER:
        machine.step()
    return [widths_ns[level] for level in levels for _ in range(sequence.table_words // 7)]


@settings(max_examples=150)
@given(
    timings(),
    st.lists(st.integers(0, 2), min_size=1, max_size=40),
    st.lists(st.sampled_from([FULL, FULL, *range(0, FULL, 5)]), min_size=2, max_size=3),
)
def test_every_edge_is_within_one_clock_of_the_profile(program, overrides, readings, levels):
    check_every_edge(program, load_profile("zcs", overrides), readings, levels)


@pytest.mark.parametrize("levels", [[0, FULL], [FULL, 12]])
def test_every_edge_of_the_fast_profile(program, levels):
    check_every_edge(program, load_profile("zcs-fast"), [1, 1, 0, 2, 2, 2, 0, 1, 2], levels)


def check_every_edge(program, profile, readings, levels):
    pins = ComparatorPins(readings)
    widths_ns = play(program, profile, levels, pins)
    assert not hand_over_violations(pins.changes, NAMES, PAIRS, profile.gates.dead_time_ns)
    cycles = split_cycles(pins.changes)
    assert len(cycles) == len(widths_ns) - 1 and pins.changes[-1][1] == 0
    assert set(whole_dwells(cycles)) == {profile.gates.dwell_cycles}
    for cycle, reading, width_ns in zip(cycles, itertools.cycle(readings), widths_ns):
        assert first_difference(cycle, expected_changes(cycle, reading, profile.gates, width_ns), 8) is None


@settings(max_examples=150)
@given(timings(), st.lists(st.integers(0, 3), min_size=1, max_size=40), st.integers(0, 60_000))
def test_a_fault_at_any_instant_ends_all_switching_within_a_period(program, overrides, readings, fault_clock):
    profile, pins = load_profile("zcs", overrides), ComparatorPins(readings, fault_clock)
    play(program, profile, [FULL, FULL], pins)
    assert not hand_over_violations(pins.changes, NAMES, PAIRS, profile.gates.dead_time_ns)
    off_ns, levels = pins.changes[-1]
    assert levels == 0 and off_ns <= 8 * fault_clock + 1e9 / profile.gates.frequency_hz / 2
    assert BOTH not in readings or pins.cycles_begun <= readings.index(BOTH) + 1


STOPS = {
    "command": lambda board: board.command("stop"),
    "ctrl-c": lambda board: board.port.write(b"\x03"),
    "settings": lambda board: board.command("set", values={"run_ms": 999}),
    "fault input": lambda board: board.inject([12] * 4, [6000], fault_input=True),
    "power": lambda board: board.port.simulation.power_cycle(),
}


@pytest.mark.parametrize("stop", STOPS)
@settings(max_examples=3)
@given(timings(), st.lists(st.integers(0, 2), min_size=1, max_size=16), st.floats(0.001, 0.03))
def test_the_whole_firmware_stops_cleanly_at_any_instant(stop, overrides, readings, instant_s):
    with running(*overrides, "tick_ms=25", "pause_ms=100", "autostart=false", bench=True) as board:
        simulation = board.port.simulation
        board.inject([12] * 4, [6000], comparators=readings)
        board.command("clear")
        board.command("start", force=True)
        simulation.circuit.edges = edges = []
        assert board.wait_for(lambda sample: sample.gates_on, 1).gates_on
        simulation.run(instant_s)
        STOPS[stop](board)
        simulation.run(0.03)
    for first_gpio in (0, 8):
        changes = logged(edges, 63, first_gpio)
        assert len(changes) > 20 and changes[-1][1] == 0
        assert not hand_over_violations(
            changes, NAMES, PAIRS, load_profile("zcs", overrides).gates.dead_time_ns
        )


@pytest.mark.parametrize("kind", BOTH_KINDS)
def test_the_fault_input_needs_no_help_from_python(kind):
    with running("tick_ms=25", "pause_ms=25", kind=kind) as board:
        simulation = board.port.simulation
        board.wait_for(lambda sample: sample.gates_on, 1)
        simulation.circuit.edges = edges = []
        simulation.run(0.0021)
        simulation.circuit.set_fault_input(True)
        raised_s = simulation.time_s
        simulation.run(0.0001)
        simulation.circuit.set_fault_input(False)  # gone before Python looks
        sample = board.wait_for(lambda sample: sample.faults, 0.2)
    assert [fault.name for fault in sample.faults] == ["fault_input"]
    assert edges[-1][1] == 0 and 0 <= edges[-1][0] - raised_s < 25e-6


def test_the_judge_itself_finds_overlap_and_short_dead_time():
    assert hand_over_violations([(0, 1), (50, 3)], NAMES, PAIRS, 200) == [
        "S2 and S1 are on together at 50 ns"
    ]
    assert "40 ns after S1 off" in hand_over_violations([(0, 1), (50, 0), (90, 2)], NAMES, PAIRS, 200)[0]
    assert "0 ns after S67 off" in hand_over_violations([(0, 32), (50, 16)], NAMES, PAIRS, 200)[0]
