"""The firmware and the LLC power stage together."""

import itertools

import numpy as np
import pytest

from evencell.monitor.lines import sample_record
from evencell.studies.llc import EXPERIMENTS, llc_profile, run_experiment
from evencell.studies.runs import HOLD_OVERRIDES, balance, steady_state
from support import changed_firmware, fault_list, needs_emulator, running, simulated_port

# Cells of a five-hundredth of the capacity. tools/benchmarks/llc_experiments.py runs the real ones.
SMALL_CELLS = ("capacity_mah=3", "relaxation_s=0.04", "tick_ms=50", "run_ms=2500", "pause_ms=50")


@pytest.mark.parametrize(
    ("cell_v", "currents_a"),  # from ngspice
    [
        ([4.2] * 4 + [2.8] * 4, [0.838] * 4 + [-1.081] * 4),
        (
            [3.9, 3.9, 3.6, 3.4, 3.2, 3.0, 3.0, 2.9],
            [0.815, 0.815, 0.76, 0.186, -0.664, -0.726, -0.726, -0.748],
        ),
        ([3.7] * 4 + [3.6] * 4, [0.217] * 4 + [-0.217] * 4),
    ],
)
def test_reference_rows(cell_v, currents_a):
    overrides = (*HOLD_OVERRIDES, f"cell_v={cell_v}")
    with simulated_port(*overrides, board="llc") as port:
        steady = steady_state(port, llc_profile(*overrides))
    assert steady.cell_current_a == pytest.approx(currents_a, abs=0.02 * max(map(abs, currents_a)))


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_papers_experiments(name):
    _, cell_v = run_experiment(EXPERIMENTS[name], *SMALL_CELLS)
    assert 1000 * np.ptp(cell_v) <= EXPERIMENTS[name].paper_spread_mv


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_mismatched_inductors_converge(factor):
    overrides = (
        *SMALL_CELLS,
        f"inductance_scale={[factor] * 2 + [1.0] * 6}",
        f"cell_v={[3.9] * 4 + [3.5] * 4}",
    )
    with running(*overrides, board="llc") as board:
        run = balance(board, llc_profile(*overrides), 200)
    assert run.balanced
    assert np.ptp(run.final_cell_v) < 0.02


@pytest.mark.parametrize(
    ("kind", "frames"), [("virtual", 520), pytest.param("emulator", 30, marks=needs_emulator)]
)
def test_all_cells_stream_at_100_frames_a_second(kind, frames):
    """On the virtual board, through a measuring pause and the wrap of the tick counter."""
    with running(board="llc", kind=kind) as board:
        first = board.wait_for(lambda sample: sample.gates_on, 1)
        samples = [first, *(board.sample() for _ in range(frames))]
    assert first.gates_on
    assert all(later.seq == earlier.seq + 1 for earlier, later in itertools.pairwise(samples))
    assert samples[-1].time_s - first.time_s == pytest.approx(frames / 100, abs=0.002)
    assert samples[-1].dropped == first.dropped
    for sample in samples:
        assert sample.valid and sample.state == "balancing"
        assert sample.cell_v == pytest.approx(llc_profile().initial_cell_v(), abs=0.06)
    record = sample_record(board.description, samples[-1])
    assert record["mode_is_estimate"]
    assert [record["mode"][cell] for cell in (0, 3, 7)] == ["discharge_limit", "transmission", "charge_limit"]


def test_it_does_not_start_where_the_peak_would_pass_the_limit():
    with running("peak_current_ma=3500", f"cell_v={[3.0] * 7 + [4.2]}", board="llc") as board:
        sample = board.wait_for(lambda now: now.faults, 1)
        assert fault_list(sample) == [("overcurrent", 8)]
        assert board.port.simulation.circuit.stage.peak_current_a == 0


def test_dead_gate_drivers_are_a_fault():
    with running("no_effect_s=1", "run_ms=500", board="llc") as board:
        board.port.simulation.circuit.kill_gate_drivers()
        assert [name for name, _ in fault_list(board.wait_for(lambda now: now.faults, 3))] == ["no_effect"]


def test_the_gates_park_themselves_when_the_firmware_stalls(tmp_path):
    renewal = "        elif not renew():"
    edit = ("converters/llc.py", renewal, '        elif __import__("time").sleep_ms(300) or not renew():')
    with running(board="llc", firmware=changed_firmware(tmp_path, edit)) as board:
        assert fault_list(board.wait_for(lambda now: now.faults, 2)) == [("late_tick", None)]
        driven_s = board.port.simulation.circuit.stage.charge_c[0] / 0.815  # ngspice's current
    assert 0.2 < driven_s <= 0.245
