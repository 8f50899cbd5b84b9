"""The INA228 model against the datasheet's figures, and the front end against the model."""

import pytest

from evencell.device.calibrate import calibrate
from evencell.sim.chips.ina228 import Ina228
from support import fault_list, running


def read(chip, time_s, register, size):
    chip.write(time_s, bytes([register]))
    return int.from_bytes(chip.read(time_s, size), "big", signed=size == 3)


def test_registers_after_power_on():
    chip = Ina228(lambda _: (0, 0, 0))
    registers = [read(chip, 0, register, 2) for register in (0x00, 0x01, 0x02, 0x3E, 0x3F)]
    assert registers == [0, 0xFB68, 0x1000, 0x5449, 0x2281]


def test_scales():
    """6 A in 16.2 milliohms at 48 V, with SHUNT_CAL for a full scale of 10 A."""
    chip = Ina228(lambda _: (-0.0972, 48, 25))
    chip.write(0, b"\x02" + (4050).to_bytes(2, "big"))
    assert (read(chip, 1, 0x04, 3) >> 4) * 312.5e-9 == pytest.approx(-0.0972, rel=1e-4)
    assert (read(chip, 1, 0x05, 3) >> 4) * 195.3125e-6 == pytest.approx(48, rel=1e-4)
    assert (read(chip, 1, 0x07, 3) >> 4) * 10 / 2**19 == pytest.approx(-6, rel=1e-3)
    assert read(chip, 1, 0x08, 3) * 3.2 * 10 / 2**19 == pytest.approx(288, rel=1e-3)
    assert read(chip, 1, 0x06, 2) * 7.8125e-3 == 25


def test_a_triggered_conversion_takes_its_time_and_happens_once():
    chip = Ina228(lambda time_s: (0, 10 * time_s, 0))
    chip.write(1, b"\x01\x1a\x01")  # the bus alone, 1052 us, four times
    volts = [(read(chip, time_s, 0x05, 3) >> 4) * 195.3125e-6 for time_s in (1.0042, 1.0043, 2)]
    assert volts == pytest.approx([10, 10.043, 10.043], abs=0.001)


@pytest.fixture(scope="module")
def idle_board():
    with running("autostart=0", "reading_errors_mv=[8,-6,20]", board="dual-cell") as board:
        yield board


@pytest.fixture
def board(idle_board):
    yield idle_board
    circuit = idle_board.port.simulation.circuit
    circuit.restore()
    circuit.temperature_c = 25
    for chip in circuit.i2c.values():
        chip.flipped_bits = 0
    idle_board.wait_for(lambda _: False, 0.2)
    idle_board.command("clear")


def faults_after(board, time_s=0.4):
    return fault_list(board.wait_for(lambda sample: sample.faults, time_s))


def test_calibration_removes_the_errors_of_the_readings(board):
    assert board.settled_sample().cell_v == pytest.approx((4.028, 3.894), abs=0.0011)
    calibrate(board, [4.02, 3.9], [12.0], second_point=False)
    sample = board.settled_sample()
    assert sample.cell_v == pytest.approx((4.02, 3.9), abs=0.0011)
    assert sample.extras["aux_mv"] == pytest.approx(12000, abs=1)


def test_a_temperature_below_zero(board):
    board.port.simulation.circuit.temperature_c = -12.3
    assert faults_after(board) == [("undertemperature", 1)]
    assert board.sample().temperature_c == pytest.approx(-12.3, abs=0.1)


@pytest.mark.parametrize(("address", "cell"), [(0x40, 1), (0x41, 2), (0x44, None)])
def test_a_silent_chip_is_named(board, address, cell):
    board.port.simulation.circuit.i2c[address].present = False
    assert faults_after(board) == [("sensor_silent", cell)]


@pytest.mark.parametrize("bits", [0x1, 0x800000, 0x100])
def test_corrupt_data(board, bits):
    board.port.simulation.circuit.i2c[0x41].flipped_bits = bits
    assert faults_after(board) == [("sensor_corrupt", 2)]


@pytest.mark.parametrize("wire", [0, 1])
def test_an_open_tap(board, wire):
    board.port.simulation.circuit.open_wires.add(wire)
    assert faults_after(board) == [("open_wire", wire + 1)]


def test_a_chip_that_was_reset_costs_one_scan_and_is_set_up_again():
    with running("autostart=0", board="dual-cell") as board:
        board.settled_sample()
        board.port.simulation.circuit.i2c[0x44].brown_outs += 1
        samples = [board.sample() for _ in range(20)]
        assert sum(not sample.valid for sample in samples) == 1 and not samples[-1].faults
