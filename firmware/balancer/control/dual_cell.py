"""The dual-cell link's two current loops: theta holds the DC offset, and the phase holds the power.

Each loop is a feed-forward, with an integrator that trims what is asked of it. The winding settles
within a tick, so half of the error is corrected on each. dual_cell_equations.py explains the units.
"""

from array import array

from balancer.control.dual_cell_equations import phase_for, zvs_margin
from balancer.gates.timing import CLOCK_NS_Q8, CLOCK_PS
from balancer.native import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The state begins with the telemetry's extras.
REPORTED = ("aux_mv", "power_mw", "offset_ma", "theta_ps", "d_ns", "zvs_low_ma", "zvs_high_ma", "limits")
AUX_MV = const(0)
POWER_MW = const(1)
OFFSET_MA = const(2)
THETA_PS = const(3)
D_NS = const(4)
ZVS_LOW_MA = const(5)
ZVS_HIGH_MA = const(6)
LIMITS = const(7)
# These are stored with BIAS added.
THETA_Q4 = const(8)
PHASE = const(9)
_OFFSET_GOAL = const(10)
_POWER_GOAL = const(11)
_OFFSET_ASKED = const(12)
_OFFSET_TRIM = const(13)
_POWER_TRIM = const(14)
_DIFFERENCE_Q4 = const(15)
_TICKS_WITHOUT_POWER = const(16)
# From the profile.
_PERIOD = const(17)
_MOST_PHASE = const(18)
_MOST_THETA_Q4 = const(19)
_TURNS_Q8 = const(20)
_FLUX_PER_MA_Q4 = const(21)
_LEAST_FLUX_PER_MA_Q4 = const(22)
_DRIVE_PER_MA_Q12 = const(23)
_PEAK_MA = const(24)
_SATURATION_MA = const(25)
_MOST_JUMP_Q4 = const(26)
BIAS = const(0x800000)
_SIGNED = const(0xFFFFFF)

# Bits of LIMITS.
RAMPING = const(1)
PEAK_LIMITED = const(2)
PHASE_LIMITED = const(4)  # the link cannot carry that much power
THETA_LIMITED = const(8)
# What step() returns when the gates must stop.
SATURATED = const(16)
NO_ROOM = const(32)  # the ripple alone would pass the peak limit
NO_POWER = const(64)
JUMPED = const(128)  # the difference between the cells' readings did

_SLEW_SHIFT = const(5)  # a step of phase leaves a passing offset, so it moves by T/32 at most
_DEAD_AFTER_TICKS = const(25)
_MARGIN = 0.92  # the peak is predicted without the resistance and the dead time


@micropython.viper
def _hold_offset(state: ptr32, difference_mv: int, sum_mv: int, offset_ma: int, room_ma: int) -> int:
    saturation_ma, limits = state[_SATURATION_MA], 0
    asked_ma, trim_ma = state[_OFFSET_ASKED] - BIAS, state[_OFFSET_TRIM] - BIAS
    error_ma = asked_ma - offset_ma
    # A rising trim lowers theta, so at a limit only an error of theta's own sign leads away from it.
    if not state[LIMITS] & THETA_LIMITED or error_ma ^ (state[THETA_Q4] - BIAS) >= 0:
        trim_ma += error_ma >> 1
    if trim_ma > saturation_ma or trim_ma + saturation_ma < 0:
        trim_ma = saturation_ma if trim_ma > 0 else 0 - saturation_ma

    goal_ma, stride_ma = state[_OFFSET_GOAL] - BIAS, saturation_ma >> 3
    if goal_ma > asked_ma + stride_ma or goal_ma < asked_ma - stride_ma:
        goal_ma, limits = asked_ma + stride_ma if goal_ma > asked_ma else asked_ma - stride_ma, RAMPING
    if goal_ma > room_ma or goal_ma + room_ma < 0:
        goal_ma, limits = room_ma if goal_ma > 0 else 0 - room_ma, PEAK_LIMITED
    state[_OFFSET_ASKED] = goal_ma + BIAS
    state[_OFFSET_TRIM] = trim_ma + BIAS

    # One millivolt between the cells is worth a tenth of an ampere, so the last digit is filtered.
    difference_q4 = (state[_DIFFERENCE_Q4] + 16 * difference_mv + BIAS) >> 1
    state[_DIFFERENCE_Q4] = difference_q4
    drive_q4 = (goal_ma + trim_ma) * state[_DRIVE_PER_MA_Q12] >> 12  # twice the drop across the loop
    theta_q4 = (difference_q4 - BIAS - drive_q4) * (state[_PERIOD] >> 1) // sum_mv
    most_q4 = state[_MOST_THETA_Q4]
    if theta_q4 > most_q4 or theta_q4 + most_q4 < 0:
        theta_q4, limits = most_q4 if theta_q4 > 0 else 0 - most_q4, limits | THETA_LIMITED
    state[THETA_Q4] = theta_q4 + BIAS
    return limits


@micropython.viper
def _hold_power(state: ptr32, sum_mv: int, vx_mv: int, half_theta: int, most: int) -> int:
    period, before, limits = state[_PERIOD], state[LIMITS], 0
    goal_mw, power_mw = state[_POWER_GOAL] - BIAS, ((state[POWER_MW] + BIAS) & _SIGNED) - BIAS
    asked_mw, error_mw = goal_mw + state[_POWER_TRIM] - BIAS, goal_mw - power_mw
    size_mw = goal_mw if goal_mw > 0 else 0 - goal_mw
    if error_mw < size_mw >> 8 and error_mw + (size_mw >> 8) > 0:
        error_mw = 0  # about one clock of phase, which the loop would otherwise hunt across
    if not before & RAMPING and (not before & (PEAK_LIMITED | PHASE_LIMITED) or error_mw ^ asked_mw < 0):
        asked_mw += error_mw >> 1
        state[_POWER_TRIM] = asked_mw - goal_mw + BIAS

    flux = (asked_mw if asked_mw > 0 else 0 - asked_mw) * 125 // sum_mv * state[_FLUX_PER_MA_Q4]
    area_q4 = (flux << 4) // vx_mv if flux < vx_mv * period >> 2 else 4 * period
    phase = int(phase_for(area_q4 * period >> 4, half_theta, period))
    if phase > most and most < state[_MOST_PHASE]:
        phase, limits = most, PEAK_LIMITED
    elif phase > state[_MOST_PHASE]:
        phase, limits = state[_MOST_PHASE], PHASE_LIMITED

    # A live link answers a large phase with power: an eighth of the goal is little to ask.
    dead = 0
    if phase > period >> 4 and 8 * (power_mw if goal_mw > 0 else 0 - power_mw) < size_mw:
        dead = state[_TICKS_WITHOUT_POWER] + 1
    state[_TICKS_WITHOUT_POWER] = dead

    phase, last, slew = phase if asked_mw > 0 else 0 - phase, state[PHASE] - BIAS, period >> _SLEW_SHIFT
    if phase > last + slew or phase < last - slew:
        phase, limits = last + slew if phase > last else last - slew, limits | RAMPING
    state[PHASE] = phase + BIAS
    return NO_POWER if dead > _DEAD_AFTER_TICKS else limits


class Loops:
    def __init__(self, config: "dict[str, Any]", period_clocks: int, most_phase_clocks: int) -> None:
        gates, parts = config["gates"], config["transformer"]
        self.most_offset_ma = parts["saturation_ma"] * 7 // 10  # leaves room for the loop's transients
        flux_q4 = 16_000 * parts["leakage_nh"] / CLOCK_PS
        # Theta follows half of a jump at once, and that must not use up the room below saturation.
        room_ma = parts["saturation_ma"] - self.most_offset_ma
        self.most_jump_mv: int = round(4 * parts["resistance_mohm"] * room_ma / 1000)
        constants = [
            period_clocks,
            most_phase_clocks,
            16 * period_clocks * gates["theta_limit_pct"] // 100,
            round(256 * parts["turns_ratio"]),
            round(flux_q4),
            int(flux_q4 * _MARGIN * (100 - parts["leakage_tolerance_pct"]) / 100),
            round(parts["resistance_mohm"] * 32 * 4096 / 1000),
            gates["peak_current_ma"],
            parts["saturation_ma"],
            16 * self.most_jump_mv,
        ]
        self.state = array("i", [0] * _PERIOD + constants)
        self._hot = (self.state, _hold_offset, _hold_power, zvs_margin)

    @micropython.viper
    def start(self, offset_ma: int, power_mw: int, difference_mv: int) -> object:
        """Head for these goals, from no offset and no phase."""
        state = ptr32(self.state)
        for index in range(THETA_Q4, _DIFFERENCE_Q4):
            state[index] = BIAS
        state[_OFFSET_GOAL] = BIAS + offset_ma
        state[_POWER_GOAL] = BIAS + power_mw
        state[_DIFFERENCE_Q4] = BIAS + 16 * difference_mv
        state[_TICKS_WITHOUT_POWER] = 0
        state[LIMITS] = RAMPING

    @micropython.viper
    def step(self, cell1_mv: int, cell2_mv: int) -> int:
        """Set THETA_Q4 and PHASE from AUX_MV, POWER_MW and OFFSET_MA. Returns the limits that apply."""
        state_array, hold_offset, hold_power, margin = self._hot
        state = ptr32(state_array)
        offset_ma = ((state[OFFSET_MA] + BIAS) & _SIGNED) - BIAS
        if offset_ma > state[_SATURATION_MA] or offset_ma + state[_SATURATION_MA] < 0:
            return SATURATED
        jump_q4 = 16 * (cell1_mv - cell2_mv) + BIAS - state[_DIFFERENCE_Q4]
        if jump_q4 > state[_MOST_JUMP_Q4] or jump_q4 + state[_MOST_JUMP_Q4] < 0:
            return JUMPED
        period, sum_mv, vx_mv = state[_PERIOD], cell1_mv + cell2_mv, (state[AUX_MV] << 8) // state[_TURNS_Q8]
        high_mv = cell1_mv if cell1_mv > cell2_mv else cell2_mv
        swing = (2 * cell1_mv * cell2_mv // sum_mv - vx_mv) * period >> 2

        # With a lag between the bridges, the peak is swing + Vx * lag or V * lag - swing, and the offset.
        # What the limit leaves goes first to the offset, then to the phase.
        lag = (period * (2 * high_mv - sum_mv) // sum_mv >> 2) + (period >> _SLEW_SHIFT)
        spare = state[_PEAK_MA] * state[_LEAST_FLUX_PER_MA_Q4] >> 4
        at_primary, at_secondary = spare - swing - vx_mv * lag, spare + swing - high_mv * lag
        spare = at_primary if at_primary < at_secondary else at_secondary
        if spare < 0:
            return NO_ROOM
        room_ma = (spare << 4) // state[_LEAST_FLUX_PER_MA_Q4]
        limits = int(hold_offset(state_array, cell1_mv - cell2_mv, sum_mv, offset_ma, room_ma))
        asked_ma, theta_q4 = state[_OFFSET_ASKED] - BIAS, state[THETA_Q4] - BIAS
        used = (asked_ma if asked_ma > 0 else 0 - asked_ma) * state[_LEAST_FLUX_PER_MA_Q4] >> 4
        at_primary, at_secondary = (at_primary - used) // vx_mv, (at_secondary - used) // high_mv
        most = at_primary if at_primary < at_secondary else at_secondary
        half_theta = (theta_q4 + 16) >> 5
        size = half_theta if half_theta > 0 else 0 - half_theta
        limits |= int(hold_power(state_array, sum_mv, vx_mv, size, most))

        d, lag = state[PHASE] - BIAS - half_theta, state[PHASE] - BIAS + half_theta
        per_ma_q4 = state[_FLUX_PER_MA_Q4]
        state[THETA_PS] = (int(CLOCK_PS) >> 4) * theta_q4
        state[D_NS] = int(CLOCK_NS_Q8) * d >> 8
        state[ZVS_LOW_MA] = -16 * int(margin(cell2_mv, cell1_mv, vx_mv, swing, lag, d)) // per_ma_q4
        state[ZVS_HIGH_MA] = 16 * int(margin(cell1_mv, cell2_mv, vx_mv, swing, d, lag)) // per_ma_q4
        state[LIMITS] = limits
        return limits
