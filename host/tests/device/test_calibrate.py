"""Calibration against simulated dividers with known errors."""

import zlib

import pytest

from evencell.device.board import Board
from evencell.device.calibrate import calibrate, channel_names, reset_calibration
from evencell.errors import InputError
from flashing import board_with, built, files_on
from support import running

LOW_V, HIGH_V = [11.0, 11.2, 11.1, 11.3], [14.0, 14.2, 14.1, 14.3]
MIDDLE_V = [12.5, 12.6, 12.4, 12.7]


@pytest.fixture
def board():
    with running("autostart=false") as board:
        yield board


def apply(board, cell_v):
    """These voltages, through dividers with up to 1 % of error and up to 40 mV of offset."""
    circuit = board.port.simulation.circuit
    circuit.set_cells(cell_v, held=True)
    errors = zip([0.01, -0.002, 0.003, 0.001], [0.04, -0.03, 0.02, 0], strict=True)
    circuit.tap_errors_v = [
        gain * sum(cell_v[: tap + 1]) + offset for tap, (gain, offset) in enumerate(errors)
    ]


def worst_error_v(board, cell_v):
    apply(board, cell_v)
    return max(abs(read - true) for read, true in zip(board.settled_sample().cell_v, cell_v, strict=True))


def test_one_point_corrects_that_point_and_two_correct_the_range(board):
    assert worst_error_v(board, LOW_V) > 0.1
    calibrate(board, LOW_V, [], second_point=False)
    assert worst_error_v(board, LOW_V) < 0.005
    assert worst_error_v(board, HIGH_V) > 0.01
    calibrate(board, HIGH_V, [], second_point=True)
    assert max(worst_error_v(board, cell_v) for cell_v in (LOW_V, MIDDLE_V, HIGH_V)) < 0.005
    assert board.sample().stopped and board.sample().state == "idle"
    reset_calibration(board)
    assert worst_error_v(board, LOW_V) > 0.1


def test_a_typing_error_or_a_useless_second_point_changes_nothing(board):
    apply(board, LOW_V)
    with pytest.raises(InputError, match="no first point"):
        calibrate(board, LOW_V, [], second_point=True)
    stored = calibrate(board, LOW_V, [], second_point=False)
    with pytest.raises(InputError, match=r"22\.1\d+ V for cells 1-2 where you measured 12\.120"):
        calibrate(board, [11.0, 1.12, 11.1, 11.3], [], second_point=False)
    with pytest.raises(InputError, match="by a tenth"):
        calibrate(board, LOW_V, [], second_point=True)
    assert board.command("calibration")["calibration"] == stored


def test_the_dual_cell_links_auxiliary_battery_is_a_channel():
    with running("autostart=false", board="dual-cell") as board:
        assert channel_names(board, board.command("calibration")) == ["cell 1", "cells 1-2", "aux"]
        calibrate(board, [4.02, 3.9], [12.24], second_point=False)
        assert board.settled_sample().extras["aux_mv"] == pytest.approx(12_240, abs=10)


def test_a_board_with_no_such_channel_says_so():
    with running("autostart=false", board="flyback") as board, pytest.raises(InputError, match="--aux"):
        calibrate(board, [3.98, 3.92, 3.66, 3.69], [12], second_point=False)


@pytest.mark.parametrize("record", ["calibration", "settings"])
def test_a_record_in_a_later_format_is_named_and_left_alone(record):
    body = b'{"version": 2, "data": {}}'
    stored = {f"evencell-{record}.rec": b"%08x\n" % zlib.crc32(body) + body}
    with board_with(built().files | stored) as port:
        (fault,) = Board(port).settled_sample().faults
        assert fault.name == "store_corrupt" and "newer firmware" in fault.message
        assert files_on(port).items() >= stored.items()
