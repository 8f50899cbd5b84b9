"""The pins of the real firmware, for any profile and however it is stopped."""

import contextlib
import math

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from evencell.hil.llc import drive_differences, hazards, logged_changes
from evencell.studies.llc import llc_profile
from support import changed_firmware, running

CELL_V = [3.7] * 8
BRISK = ("run_ms=20", "pause_ms=10")  # so that pauses fall among the stops


@st.composite
def profiles(draw):
    """From the tightest dead time that fits to the lowest duty allowed."""
    inductance_nh, capacitance_nf = draw(st.integers(700, 6000)), draw(st.integers(300, 3000))
    inductance_pct, capacitance_pct = draw(st.integers(0, 30)), draw(st.integers(0, 10))
    dead_time_ns = draw(st.integers(100, 600))
    product = inductance_nh * capacitance_nf * (1 - inductance_pct / 100) * (1 - capacitance_pct / 100)
    on_ns = math.pi * math.sqrt(2 * product)
    half_ns = on_ns + dead_time_ns + 5 + draw(st.sampled_from([0, 0, 0.01, 0.3, 0.6])) * on_ns
    return (
        f"inductance_nh={inductance_nh}",
        f"capacitance_nf={capacitance_nf}",
        f"inductance_tolerance_pct={inductance_pct}",
        f"capacitance_tolerance_pct={capacitance_pct}",
        f"dead_time_ns={dead_time_ns}",
        f"frequency_hz={int(5e8 / half_ns)}",
        "peak_current_ma=50000",
    )


def start(board):
    board.inject(CELL_V, [])
    board.command("clear")
    board.command("start", force=True)
    assert board.wait_for(lambda sample: sample.gates_on, 1).gates_on


@contextlib.contextmanager
def logged_bench(*overrides, **options):
    with running(*BRISK, *overrides, board="llc", bench=True, **options) as board:
        board.port.simulation.circuit.edges = edges = []
        yield board, edges


STOPS = {
    "stop": lambda board: board.command("stop"),
    "maintain": lambda board: board.command("maintain"),
    "fault input": lambda board: board.inject(CELL_V, [], fault_input=True),
    "overvoltage": lambda board: board.inject([4.4, *CELL_V[1:]], []),
}
LAST_STOPS = {
    "ctrl-c": lambda board: board.port.write(b"\x03"),
    "power": lambda board: board.port.simulation.power_cycle(),
}
instants_s = st.integers(1, 1_500_000).map(lambda clocks: clocks * 8e-9)


@settings(max_examples=8, phases=[Phase.generate])
@given(
    profiles(),
    st.lists(st.tuples(st.sampled_from(list(STOPS.items())), instants_s), min_size=2, max_size=3),
    st.tuples(st.sampled_from(list(LAST_STOPS.items())), instants_s),
)
def test_no_shoot_through(overrides, stops, last_stop):
    profile = llc_profile(*overrides)
    with logged_bench(*overrides) as (board, edges):
        simulation = board.port.simulation
        for (name, stop), after_s in [*stops, last_stop]:
            start(board)
            simulation.run(after_s)
            stop(board)
            simulation.run(0.011)
            last_ns, levels = logged_changes(edges, profile)[-1]
            assert levels == 0, f"a gate is on after {name}"
            assert last_ns / 1e9 < simulation.time_s - 0.0005, f"the gates still switch after {name}"
    changes = logged_changes(edges, profile)
    assert {levels for _, levels in changes} == {0, 1, 2}
    assert not hazards(changes, profile)


def steady_differences(*overrides, **options):
    profile = llc_profile(*overrides)
    with logged_bench(*overrides, **options) as (board, edges):
        start(board)
        board.port.simulation.run(0.002)
    return drive_differences(logged_changes(edges, profile), profile)


@settings(max_examples=3, phases=[Phase.generate])
@given(profiles())
def test_every_edge_is_where_the_profile_puts_it(overrides):
    assert not steady_differences(*overrides)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("gates/llc.py", "set(pins, 2) ", "set(pins, 3) "), "on together"),
        (("gates/llc.py", "nop().delay(1)", "nop()"), "unequal halves"),
        (("gates/llc_table.py", "(gap_clocks - GAP_CLOCKS)", "0"), "the profile requires 200 ns"),
        (("control/llc.py", "/ 100))\n\n\ndef longest", "/ 1e9))\n\n\ndef longest"), "the tanks allow"),
    ],
)
def test_the_judge_catches_a_broken_firmware(tmp_path, edit, words):
    assert words in " ".join(steady_differences(firmware=changed_firmware(tmp_path, edit)))
