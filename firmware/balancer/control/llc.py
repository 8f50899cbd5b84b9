"""What the LLC equalizer needs worked out: its on-time, where its current limit holds, and each cell's mode.

The circuit balances by itself. A cell's current follows its distance from a common pivot voltage, until the
swing of its resonant capacitors reaches the rails and the clamp diodes conduct.
"""

import math
from array import array

from balancer.native import const, micropython, ptr8, ptr32
from balancer.protocol import GIVES, RESTS, TAKES
from balancer.readings import CELL_COUNT, HIGHEST_MV, LOWEST_MV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

GATE_NAMES = ("PWM+", "PWM-")

# Numbered as in the paper. The tilde tells the host that they are estimates.
MODE_NAMES = ("off", "~transmission", "~discharge_limit", "~charge_limit")
TRANSMISSION = const(1)
DISCHARGE_LIMIT = const(2)
CHARGE_LIMIT = const(3)

_CLAMP_MV = const(300)  # a Schottky diode's drop
_FLOW_DEAD_BAND_MV = const(2)
_HALVINGS = const(6)  # find the pivot to 1 % of the spread
_KNEE_FIT = 1.2  # to the switching model: a pulse shorter than the resonance drives the tank less hard

# Indices into the law's numbers.
_ALLOWED_DRIVE_MV = const(0)
_KNEE_Q12 = const(1)


def _least(tank: "dict[str, Any]", part: str, unit: str) -> float:
    return float(tank[f"{part}_{unit}"] * (1 - tank[f"{part}_tolerance_pct"] / 100))


def longest_on_ns(tank: "dict[str, Any]") -> int:
    """Half the shortest resonant period. Any longer, and the quickest tank's current turns back."""
    return int(math.pi * math.sqrt(2 * _least(tank, "inductance", "nh") * _least(tank, "capacitance", "nf")))


def lowest_impedance_ohm(tank: "dict[str, Any]") -> float:
    most_nf = tank["capacitance_nf"] * (1 + tank["capacitance_tolerance_pct"] / 100)
    return math.sqrt(_least(tank, "inductance", "nh") / (2 * most_nf))


def peak_bound_ma(tank: "dict[str, Any]", lowest_mv: int, highest_mv: int) -> int:
    """A clamped tank starts a pulse with its cell and a diode's drop against the winding, which has at
    least half the lowest cell's voltage: equation (14) of the paper."""
    return math.ceil((highest_mv + _CLAMP_MV - lowest_mv // 2) / lowest_impedance_ohm(tank))


def law_numbers(config: "dict[str, Any]") -> "array[int]":
    tank = config["tank"]
    allowed_mv = int(config["gates"]["peak_current_ma"] * lowest_impedance_ohm(tank)) - _CLAMP_MV
    # A gap of g to the pivot swings the capacitors by g / tanh(pi / 4Q), and Q is high.
    loop_ohm = (tank["winding_mohm"] + tank["switch_mohm"]) / 1000
    knee = (
        _KNEE_FIT * math.pi / 4 * loop_ohm / math.sqrt(tank["inductance_nh"] / (2 * tank["capacitance_nf"]))
    )
    return array("i", [max(allowed_mv, 0), int(4096 * knee)])


@micropython.viper
def estimate_modes(cell_mv: ptr32, summary: ptr32, numbers: ptr32, flow: ptr8) -> bool:
    """Fill in each cell's flow and mode. False, with nothing filled in, if the current limit would not hold."""
    low_mv, high_mv = summary[int(LOWEST_MV)], summary[int(HIGHEST_MV)]
    # Below half the highest cell, a cell charges through its clamp diodes as through a plain rectifier.
    if high_mv - (low_mv >> 1) > numbers[_ALLOWED_DRIVE_MV] or high_mv > 2 * low_mv + _CLAMP_MV:
        return False
    count = summary[int(CELL_COUNT)]
    knee_mv = (((low_mv + high_mv) >> 1) + 2 * _CLAMP_MV) * numbers[_KNEE_Q12] >> 12

    # The pivot lies where the currents sum to zero. Past the knee, a current hardly grows.
    for _ in range(_HALVINGS):
        pivot_mv = (low_mv + high_mv) >> 1
        surplus = 0
        for cell in range(count):
            gap_mv = cell_mv[cell] - pivot_mv
            if gap_mv > knee_mv:
                surplus += knee_mv + ((gap_mv - knee_mv) >> 3)
            elif gap_mv + knee_mv < 0:
                surplus -= knee_mv + ((0 - gap_mv - knee_mv) >> 3)
            else:
                surplus += gap_mv
        if surplus > 0:
            low_mv = pivot_mv
        else:
            high_mv = pivot_mv

    pivot_mv = (low_mv + high_mv + 1) >> 1
    for cell in range(count):
        gap_mv = cell_mv[cell] - pivot_mv
        if gap_mv > _FLOW_DEAD_BAND_MV:
            flow[cell] = int(GIVES) + 4 * (DISCHARGE_LIMIT if gap_mv > knee_mv else TRANSMISSION)
        elif gap_mv + _FLOW_DEAD_BAND_MV < 0:
            flow[cell] = int(TAKES) + 4 * (CHARGE_LIMIT if gap_mv + knee_mv < 0 else TRANSMISSION)
        else:
            flow[cell] = int(RESTS) + 4 * TRANSMISSION
    return True
