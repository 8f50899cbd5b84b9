"""Ways past a limit that the campaign once found in the firmware."""

import pytest

from evencell.campaign.faults import CATALOGUE
from evencell.campaign.limits import current_limits
from evencell.campaign.run import run_once
from evencell.profiles.load import load_profile
from evencell.sim.can.alone import stand_ins
from support import fault_list, running

AIMED = ("loose_wire", "wrong_result")


def forced(board):
    board.command("start", force=True)
    assert board.wait_for(lambda sample: sample.gates_on, 2).gates_on
    board.wait_for(lambda _: False, 0.5)
    return board.port.simulation.circuit


def test_an_adc_that_reads_all_zeros_calls_up_no_more_than_the_trip_current():
    with running("autostart=0", board="slave") as board:
        circuit = forced(board)
        (link,) = current_limits(load_profile("slave"), circuit.stage)
        circuit.adc.source = lambda _: [-1.0] * 8
        assert board.wait_for(lambda sample: sample.faults, 0.2).faults
        assert 10 < link.read_a() < 12.5


def test_a_port_meter_that_reads_low_does_not_lead_its_port_past_the_trip_current():
    with running("autostart=0", board="master") as board:
        circuit = forced(board)
        meter = circuit.i2c[0x40]
        source = meter.source
        meter.source = lambda time_s: (source(time_s)[0] - 1.3 * 5e-3, *source(time_s)[1:])
        board.wait_for(lambda _: False, 0.8)
        assert 4 < circuit.stage.filtered_a[0] < 4.5


@pytest.mark.parametrize("failure", ["no frames", "no readings"])
def test_forced_ports_rest_while_a_packs_cells_are_unwatched(failure):
    with running("autostart=0", board="master") as board:
        circuit = forced(board)
        slave = stand_ins(circuit)[2]
        slave.silent, slave._readings.valid = failure == "no frames", failure != "no readings"
        board.wait_for(lambda _: False, 0.8)
        assert max(map(abs, circuit.stage.filtered_a)) < 0.01
        slave.silent, slave._readings.valid = False, True
        assert board.wait_for(lambda sample: sample.gates_on, 1.5).gates_on


@pytest.mark.parametrize("wire, error_v", [(0, -0.3), (1, -0.8)])
def test_the_dual_cell_link_does_not_follow_a_loose_wire_into_saturation(wire, error_v):
    with running("autostart=0", board="dual-cell") as board:
        circuit = forced(board)
        _, offset = current_limits(load_profile("dual-cell"), circuit.stage)
        circuit.tap_errors_v[wire] = error_v
        circuit.disturbances += 1
        offsets_a = []
        sample = board.wait_for(lambda sample: offsets_a.append(offset.read_a()) or sample.faults, 0.2)
        assert fault_list(sample) == [("open_wire", wire + 1)]
        assert max(offsets_a) < 25


@pytest.mark.parametrize("in_a_run", [False, True])
def test_the_dual_cell_link_does_not_start_on_a_loose_wire_however_often_it_is_cleared(in_a_run):
    with running("autostart=0", "simulation.cell_v=[3.8,3.7]", board="dual-cell") as board:
        board.sample()
        circuit = forced(board) if in_a_run else board.port.simulation.circuit
        circuit.tap_errors_v[0] = -0.3
        circuit.disturbances += 1
        board.wait_for(lambda _: False, 0.1)
        for _ in range(2):
            board.command("clear")
            board.command("start", force=True)
            sample = board.wait_for(lambda sample: sample.gates_on or sample.faults, 1)
            assert fault_list(sample) == [("open_wire", 1)] and not sample.gates_on
        circuit.tap_errors_v[0] = 0
        circuit.disturbances += 1
        board.command("clear")
        forced(board)
        assert not board.sample().faults


@pytest.mark.parametrize("seed, faults", [(241, None), (103, AIMED), (13, AIMED)])
def test_runs_that_a_loose_wire_once_took_past_a_limit(seed, faults):
    result = run_once("dual-cell", seed, [each for each in CATALOGUE if not faults or each.name in faults])
    assert result["converting_s"] and result["violations"] == []


def test_line_noise_at_the_repl_does_not_end_the_virtual_board():
    with running() as board:
        board.port.write(b"\x03")
        board.port.read(0.2)
        board.port.write(b"\xff\xfe\xa0\rprint(6 * 7)\r")
        said = b"".join(board.port.read(0.1) for _ in range(200))
        assert b"NameError" in said and b"42" in said
