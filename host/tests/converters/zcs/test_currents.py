"""The firmware and the model together, against published values and the current limit."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evencell.hil.zcs import stored_reference
from support import evencell_json, running

# I = 2 fs Cr dV (1 + k) / (1 - k) for one cell served all the time, with the reference design's Q.
K = math.exp(-math.pi / (2 * math.sqrt((0.9366 / 0.103) ** 2 - 0.25)))
CONTINUOUS_A = 2 * 20e3 * 5.7e-6 * 0.1 * (1 + K) / (1 - K)


@pytest.mark.parametrize(
    ("cells", "overrides", "expected_a"),
    [
        ("12.2,11.8,12.0,12.0", [], [0.061, -0.061, 0, 0]),
        ("12.2,11.8,12.0,12.0", ["dwell_cycles=50", "t1_ns=16700"], [0.117, -0.117, 0, 0]),
        ("12.2,12.2,11.8,11.8", ["t1_ns=16700"], [CONTINUOUS_A / 2] * 2 + [-CONTINUOUS_A / 2] * 2),
        ("12.2,12.2,12.2,12.2", ["t1_ns=15000", "held_bus_v=6"], [0.220 / 2] * 4),
        (
            "12.2,11.8,12.2,11.8",
            ["ideal_transformer=false", "held_bus_v=6"],
            stored_reference("opposed").cell_current_a * 2,
        ),
    ],
)
def test_hold_meets_the_reference_values(cells, overrides, expected_a):
    result = evencell_json(
        "simulate", "--board", "zcs", "--cells", cells, "--hold", *(f"--set={o}" for o in overrides)
    )
    assert result["cell_current_a"] == pytest.approx(list(expected_a), abs=0.05 * max(expected_a))
    assert 1.0 < result["peak_current_a"] < 1.4


def peak_current_a(duration_s, *overrides):
    """At switching level throughout, so that every transient counts."""
    with running("tick_ms=25", "pause_ms=25", "run_ms=125", *overrides) as board:
        circuit = board.port.simulation.circuit
        circuit.edges = []
        board.command("start", force=True)
        sample = board.wait_for(lambda sample: sample.faults, duration_s)
        assert not sample.faults and not circuit.stage.shoot_through
        return circuit.stage.peak_current_a, sample


def test_full_cells_against_a_low_bus_stay_within_the_limit():
    peak_a, _ = peak_current_a(
        0.15, "cell_v=[14.4,14.4,14.4,14.4]", "held_bus_v=6", "ideal_transformer=false"
    )
    assert 1.5 < peak_a < 3  # with full pulses ngspice gives 14.9 A


@settings(max_examples=4)
@given(
    st.lists(st.floats(10.8, 14.6), min_size=4, max_size=4),
    st.floats(0.05, 1),
    st.sampled_from([1500, 3000, 6000]),
    st.sampled_from([1, 10, 50]),
    st.sampled_from(["true", "false"]),
)
def test_soft_start_and_restart_stay_within_the_limit(cell_v, closeness, limit_ma, dwell_cycles, rectify):
    cell_v = [12.5 + (volts - 12.5) * closeness**2 for volts in cell_v]
    overrides = [f"cell_v={cell_v}", f"peak_current_ma={limit_ma}", f"dwell_cycles={dwell_cycles}"]
    small_bus = ["bus_capacitance_uf=1000", "ideal_transformer=false", f"synchronous_rectification={rectify}"]
    peak_a, sample = peak_current_a(0.28, *overrides, *small_bus)
    assert peak_a <= limit_ma / 1000 and sample.extras["bus_mv"] > 1000


def test_the_papers_100_mf_capacitors_meet_at_their_mean():
    cells = ["chemistry=supercapacitor", "capacity_mah=0.075", "relaxation_mohm=0", "run_ms=500"]
    result = evencell_json(
        "simulate", "-b", "zcs", "--cells", "2.6,2.0,2.4,2.2", *(f"--set={o}" for o in cells)
    )
    assert result["balanced"] and result["peak_current_a"] <= 3
    assert max(result["final_cell_v"]) - min(result["final_cell_v"]) <= 0.025


def test_a_stop_at_any_instant_stretches_no_pulse():
    low_bus = ["cell_v=[14.4,14.4,14.4,14.4]", "held_bus_v=1", "tick_ms=25", "pause_ms=25"]
    with running(*low_bus) as board:
        simulation = board.port.simulation
        for step in range(25):
            board.command("start", force=True)
            board.wait_for(lambda sample: sample.extras["pulse_ns"] > 1500, 1)
            simulation.circuit.edges = []
            simulation.run(0.001 + step * 2e-6)
            board.command("stop")
            simulation.circuit.edges = None
        assert 2 < simulation.circuit.stage.peak_current_a <= 3
