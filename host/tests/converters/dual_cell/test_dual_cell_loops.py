"""The firmware in closed loop with the power stage. Every current here is the model's own, not a reading."""

import pytest

from evencell.profiles.load import load_profile
from evencell.sim.stages.dual_cell_circuit import S1, S2, S36, S45
from evencell.studies.runs import balance, mean_currents_a
from support import fault_list, running

PEAK_LIMITED, PHASE_LIMITED = 2, 4
# Cells, the offset, the power, and what Table I says of cell 1 and cell 2.
MODES = {
    1: ([4.0, 3.0], 15, 40, ("gives", "takes")),
    2: ([4.0, 3.5], 15, -40, ("gives", "takes")),
    3: ([4.0, 3.5], 6, 40, ("gives", "gives")),
}


def link(*overrides):
    return running("autostart=0", "run_ms=600000", *overrides, board="dual-cell")


def operate(board, cell_v, settling_s=0.6):
    """The true offset and power, and the last telemetry."""
    circuit = board.port.simulation.circuit
    board.command("stop")
    board.inject(cell_v, [12000, 0, 0, 0])
    circuit.set_cells(cell_v, held=True)
    board.command("release")
    board.command("start", force=True)
    board.wait_for(lambda sample: sample.gates_on, 1)
    mean_currents_a(board.port, settling_s)
    before_c, peak_a = circuit.stage.aux_charge_c, circuit.stage.peak_current_a
    cell1_a, cell2_a = mean_currents_a(board.port, 0.1)
    circuit.stage.peak_current_a = max(circuit.stage.peak_current_a, peak_a)
    board.describe()
    return (
        cell1_a - cell2_a,
        (circuit.stage.aux_charge_c - before_c) / 0.1 * circuit.stage.aux_v,
        board.sample(),
    )


@pytest.mark.parametrize(("leakage_percent", "error_mv"), [(20, 5), (-20, -5)])
def test_power_and_offset_in_every_mode_despite_errors(leakage_percent, error_mv):
    errors = f"reading_errors_mv=[{error_mv},{-error_mv},{error_mv}]"
    with link(f"leakage_error_pct={leakage_percent}", errors) as board:
        for mode, (cell_v, offset_a, power_w, flow) in MODES.items():
            board.command("set", values={"mode": mode})
            for order in (1, -1):
                true_offset_a, true_power_w, sample = operate(board, cell_v[::order])
                assert true_offset_a == pytest.approx(order * offset_a, abs=0.2)
                assert true_power_w == pytest.approx(power_w, rel=0.02)
                assert sample.flow == flow[::order] and not sample.extras["limits"]


def test_without_theta_the_offset_runs_away_and_the_firmware_trips():
    with link("theta_limit_pct=0", "simulation.cell_v=[4.0,3.5]") as board:
        stage = board.port.simulation.circuit.stage
        board.command("start", force=True)
        began = board.wait_for(lambda sample: sample.gates_on, 1)
        tripped = board.sample()
        assert fault_list(tripped) == [("dc_offset", None)] and not tripped.gates_on
        assert (stage.charge_c[0] - stage.charge_c[1]) / (tripped.time_s - began.time_s) > 25
        assert not board.port.simulation.circuit.levels


@pytest.mark.parametrize("limit_a", [42, 55])
def test_the_peak_limit_holds_with_the_least_inductance(limit_a):
    with link(f"peak_current_ma={limit_a * 1000}", "leakage_error_pct=-20") as board:
        stage = board.port.simulation.circuit.stage
        for mode, cell_v in ((1, [4.0, 3.0]), (2, [3.3, 4.0]), (3, [4.0, 3.9])):
            board.command("set", values={"mode": mode, "power_mw": 60000})
            *_, sample = operate(board, cell_v, 0.3)
            assert sample.gates_on and sample.extras["limits"] & PEAK_LIMITED
            assert 0.7 * limit_a < stage.peak_current_a <= limit_a


def test_the_offset_is_clamped_below_saturation():
    with link("mode=1", "transfer_offset_ma=100000") as board:
        offset_a, _, sample = operate(board, [3.9, 3.6])
        assert offset_a == pytest.approx(0.7 * 25, abs=0.2) and not sample.faults


def hard_switched(board):
    """The switches that come on while the current is not in their own diode."""
    circuit, hard = board.port.simulation.circuit, set()
    stage, set_gates = circuit.stage, circuit.stage.set_gates
    mean_currents_a(board.port, 0.001)

    def watch(module, time_s, gates, before=[0]):  # noqa: B006
        current_a = stage.tank_current_a(module, time_s)
        for gate, sign in ((S1, -1), (S2, 1), (S36, 1), (S45, -1)):
            if before[0] and gates & ~before[0] & gate and sign * current_a <= 0:
                hard.add(gate)
        before[0] = gates
        set_gates(module, time_s, gates)

    stage.set_gates, circuit.edges = watch, []
    mean_currents_a(board.port, 0.001)
    stage.set_gates, circuit.edges = set_gates, None
    return hard


@pytest.mark.parametrize(("cell_v", "end", "switch"), [([3.7, 3.5], "high", S45), ([3.5, 3.7], "low", S36)])
def test_switching_turns_hard_at_the_end_of_the_reported_zvs_range(cell_v, end, switch):
    with link() as board:
        edge_ma = abs(operate(board, cell_v)[2].extras[f"zvs_{end}_ma"])
        for margin_ma, expected in ((-1500, set()), (1500, {switch})):
            board.command("set", values={"share_offset_ma": edge_ma + margin_ma})
            operate(board, cell_v)
            assert hard_switched(board) == expected


def test_stops_when_the_auxiliary_battery_goes_out_of_range():
    with link() as board:
        operate(board, [3.9, 3.8], 0.1)
        board.port.simulation.circuit.stage.aux_v = 15.1
        assert fault_list(board.wait_for(lambda sample: sample.faults, 0.05)) == [("aux_voltage", None)]


def test_balances_cells_of_high_resistance_and_then_idles():
    overrides = ["simulation.cell_v=[3.85,3.89]", "capacity_mah=150", "simulation.resistance_mohm=25"]
    with running(*overrides, board="dual-cell") as board:
        run = balance(board, load_profile("dual-cell", overrides), 20)
        assert run.balanced and abs(run.final_cell_v[0] - run.final_cell_v[1]) < 0.012
        assert board.port.simulation.circuit.stage.aux_charge_c > 10
