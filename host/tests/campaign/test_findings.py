"""Ways past a limit that the campaign once found in the firmware."""

import pytest

from evencell.campaign.limits import current_limits
from evencell.profiles.load import load_profile
from evencell.sim.can.alone import stand_ins
from support import running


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
        assert [fault.name for fault in sample.faults] == ["open_wire"]
        assert max(offsets_a) < 25


def test_line_noise_at_the_repl_does_not_end_the_virtual_board():
    with running() as board:
        board.port.write(b"\x03")
        board.port.read(0.2)
        board.port.write(b"\xff\xfe\xa0\rprint(6 * 7)\r")
        said = b"".join(board.port.read(0.1) for _ in range(200))
        assert b"NameError" in said and b"42" in said
