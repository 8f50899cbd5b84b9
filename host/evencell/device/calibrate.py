"""Works out each channel's gain and offset from voltages that the user has measured."""

import itertools
import statistics
from typing import Any

from balancer.calibration import MAX_GAIN_ERROR_PPM, MAX_OFFSET_MV, UNITY_PPM
from evencell.device.board import Board
from evencell.errors import InputError

_READINGS = 16
_LEAST_SEPARATION = 0.1  # of two points; any closer, and noise swamps the offset


def channel_names(board: Board, stored: dict[str, Any]) -> list[str]:
    """`stored` is the reply to `calibration`. The cells come first, then any of the converter's own inputs."""
    numbers = range(1, board.description.cell_count + 1)
    cells = [f"cells 1-{n}" if stored["cumulative"] and n > 1 else f"cell {n}" for n in numbers]
    own = [name.removesuffix("_mv") for name in board.details["aux"]]
    return [*cells, *own][: len(stored["calibration"]["gain_ppm"])]


def reset_calibration(board: Board) -> dict[str, Any]:
    channels = len(board.command("calibration")["calibration"]["gain_ppm"])
    return _save(board, [UNITY_PPM] * channels, [0] * channels, None)


def calibrate(board: Board, cell_v: list[float], aux_v: list[float], second_point: bool) -> dict[str, Any]:
    """One point corrects the gains. A second, at other voltages, corrects the offsets too."""
    stored = board.command("calibration")
    record, names = stored["calibration"], channel_names(board, stored)
    true_v = [*(itertools.accumulate(cell_v) if stored["cumulative"] else cell_v), *aux_v]
    if len(true_v) > len(names):
        raise InputError("This board measures no bus or auxiliary battery; leave out --aux.")
    if second_point and len(record["point"] or []) < len(true_v):
        raise InputError(
            "The board has no first point for these channels; calibrate without --second-point first."
        )

    gains, offsets, point = list(record["gain_ppm"]), list(record["offset_mv"]), []
    for channel, (code, volts) in enumerate(zip(_mean_codes(board), true_v, strict=False)):
        read_mv, true_mv = code * record["nominal_nv"][channel] / 1e6, volts * 1000
        base_read_mv, base_true_mv = record["point"][channel] if second_point else (0, offsets[channel])
        if abs(read_mv - base_read_mv) <= _LEAST_SEPARATION * max(read_mv, 100):
            cure = "change the voltages by a tenth or more" if second_point else "check its wire"
            raise InputError(
                f"The board reads {read_mv / 1000:.3f} V for {names[channel]}, which fixes no gain; {cure}."
            )
        gain = (true_mv - base_true_mv) / (read_mv - base_read_mv)
        gains[channel], offsets[channel] = round(gain * UNITY_PPM), round(true_mv - gain * read_mv)
        if abs(gains[channel] - UNITY_PPM) > MAX_GAIN_ERROR_PPM or abs(offsets[channel]) > MAX_OFFSET_MV:
            raise InputError(
                f"The board reads {read_mv / 1000:.3f} V for {names[channel]} where you measured {volts:.3f} V,"
                " too far apart for a tolerance; check the numbers, their order and the profile's dividers."
            )
        point.append([round(read_mv), round(true_mv)])
    return _save(board, gains, offsets, point)


def _save(
    board: Board, gains: list[int], offsets: list[int], point: list[list[int]] | None
) -> dict[str, Any]:
    return dict(board.command("calibration", gain_ppm=gains, offset_mv=offsets, point=point)["calibration"])


def _mean_codes(board: Board) -> list[float]:
    board.command("maintain")
    try:
        board.wait_for(lambda _: False, min(board.description.settings["pause_ms"] / 1000, 10))
        readings = []
        for _ in range(_READINGS):
            board.sample()
            readings.append(board.command("codes")["codes"])
    finally:
        board.command("resume")
    return [statistics.fmean(channel) for channel in zip(*readings, strict=True)]
