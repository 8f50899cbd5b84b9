"""The slave's current loops: converter codes in, converter codes out.

A link's current is the mean that it takes from its lower cell. Its local controller limits the inductor's
peak current instead, which is about twice as much, plus half the ripple and the compensating ramp.
Feed-forward supplies all that from the cell voltages, and the PI only trims for loss and tolerance.

step() runs in an interrupt. It shares only single words with the tick, and sums that it keeps in two banks.
"""

from array import array

from balancer.faults import LINK_STUCK, OVERCURRENT
from balancer.native import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

LOOP_HZ = const(1000)
PACK_CHANNEL = const(7)  # of the ADC; the links have those below it
ZERO_CODE = const(2048)  # of both converters

_TOP_CODE = const(4095)
_CLIPPING_CODES = const(16)  # from either end, as an amplifier stops short of its rails
_STEPS_ASTRAY = const(50)  # for a fault; two steps over the trip current count for as many
_BIAS = const(0x100000)
_SIGN = const(0x800000)
_SIGNED = const(0xFFFFFF)

# Indices into the state.
_LINKS = const(0)
_LIMIT_MA = const(1)
_SLEW_MA = const(2)
_TOLERANCE_MA = const(3)
_TRIP_MA = const(4)
_MOST_TRIM_MA = const(5)
_DEAD_BAND_MA = const(6)
_PROPORTIONAL_Q8 = const(7)
_INTEGRAL_Q8 = const(8)
_SENSE_RANGE = const(9)  # in 8 mA
_PACK_RANGE = const(10)
_CODES_PER_MA_Q16 = const(11)
_HALF_RIPPLE_Q10 = const(12)  # mA for each mV of the lower cell, were it on for the whole period
_RAMP_MA = const(13)
_LOOP_MOHM = const(14)
_CEILING_MA = const(15)
_BANK = const(16)  # where the sums are being added
CLIPPED_MA = const(17)  # the part of the last mean pack current that was read at an end of the range
_BANK_A = const(18)
_BANK_B = const(28)
_FIRST_LINK = const(38)

# Indices into a bank, after the sums of the eight channels.
_STEPS = const(8)
_CLIPPED_STEPS = const(9)

# Indices into one link's state. The first three are biased.
_GOAL_MA = const(0)
_REFERENCE_MA = const(1)
_TRIM_MA = const(2)
_RATIO_Q10 = const(3)
_OFFSET_MA = const(4)
_ASTRAY = const(5)
_UPPER_MV = const(6)
_STRIDE = const(7)


class Loops:
    def __init__(self, links: "dict[str, Any]", count: int) -> None:
        head = [count, links["limit_ma"], links["slew_ma_per_ms"] * 1000 // LOOP_HZ, links["tolerance_ma"]]
        head += [links["trip_ma"], links["limit_ma"] // 4, 3 * links["sense_range_ma"] // (2 * ZERO_CODE)]
        head += [256 * links[gain] // 1000 for gain in ("proportional_permille", "integral_permille")]
        head += [links["sense_range_ma"] // 8, links["pack_range_ma"] // 8]
        head += [(ZERO_CODE << 16) // links["command_range_ma"]]
        head += [512_000_000 // (links["frequency_hz"] * links["inductance_nh"] // 1000)]
        head += [links["ramp_ma"], links["resistance_mohm"]]
        head += [(links["limit_ma"] + links["trip_ma"]) // 2, _BANK_A]
        head += [0] * (_FIRST_LINK - CLIPPED_MA)
        self.state = array("i", head + [_BIAS, _BIAS, _BIAS, 2048, 0, 0, 1000] * count)

    @micropython.viper
    def reset(self) -> object:
        """Only while step() cannot run."""
        state = ptr32(self.state)
        for link in range(state[_LINKS]):
            at = _FIRST_LINK + _STRIDE * link
            state[at + _GOAL_MA] = state[at + _REFERENCE_MA] = state[at + _TRIM_MA] = _BIAS
            state[at + _ASTRAY] = 0

    @micropython.viper
    def aim(self, goal_ma: ptr32, cell_mv: ptr32) -> object:
        state = ptr32(self.state)
        limit_ma, at = state[_LIMIT_MA], _FIRST_LINK
        for link in range(state[_LINKS]):
            wanted_ma = ((goal_ma[link] + _SIGN) & _SIGNED) - _SIGN
            if wanted_ma > limit_ma or wanted_ma + limit_ma < 0:
                wanted_ma = limit_ma if wanted_ma > 0 else 0 - limit_ma
            lower_mv, upper_mv = cell_mv[link], cell_mv[link + 1]
            duty_q10 = ((upper_mv << 11) // (lower_mv + upper_mv + 1) + 1) >> 1
            if duty_q10 < 256:
                duty_q10 = 256
            state[at + _UPPER_MV] = upper_mv + 1
            state[at + _RATIO_Q10] = (1 << 20) // duty_q10
            above_mean_ma = (lower_mv * state[_HALF_RIPPLE_Q10] >> 10) + state[_RAMP_MA]
            state[at + _OFFSET_MA] = duty_q10 * above_mean_ma >> 10
            state[at + _GOAL_MA] = wanted_ma + _BIAS
            at += _STRIDE

    @micropython.viper
    def step(self, sensed: ptr32, commands: ptr32) -> int:
        """Returns 0, or fault code << 8 | the link's lower cell."""
        state = ptr32(self.state)
        bank, fault, at = state[_BANK], 0, _FIRST_LINK
        state[bank + PACK_CHANNEL] = state[bank + PACK_CHANNEL] + sensed[PACK_CHANNEL]
        state[bank + _STEPS] = state[bank + _STEPS] + 1
        if sensed[PACK_CHANNEL] < _CLIPPING_CODES or sensed[PACK_CHANNEL] > _TOP_CODE - _CLIPPING_CODES:
            state[bank + _CLIPPED_STEPS] = state[bank + _CLIPPED_STEPS] + 1
        for link in range(state[_LINKS]):
            state[bank + link] = state[bank + link] + sensed[link]
            measured_ma = (sensed[link] - ZERO_CODE) * state[_SENSE_RANGE] >> 8
            # The measurement answers the last step's reference, so a ramp winds nothing up.
            reference_ma = state[at + _REFERENCE_MA] - _BIAS
            error_ma = reference_ma - measured_ma
            size_ma = error_ma if error_ma > 0 else 0 - error_ma

            astray, code = state[at + _ASTRAY], int(LINK_STUCK)
            if measured_ma > state[_TRIP_MA] or measured_ma + state[_TRIP_MA] < 0:
                astray, code = astray + (_STEPS_ASTRAY >> 1), int(OVERCURRENT)
            elif size_ma > state[_TOLERANCE_MA]:
                astray += 1
            elif astray:
                astray -= 1
            if astray >= _STEPS_ASTRAY:
                astray, fault = _STEPS_ASTRAY, fault if fault else code << 8 | link + 1
            state[at + _ASTRAY] = astray

            change_ma, slew_ma = state[at + _GOAL_MA] - _BIAS - reference_ma, state[_SLEW_MA]
            if change_ma > slew_ma or change_ma + slew_ma < 0:
                change_ma = slew_ma if change_ma > 0 else 0 - slew_ma
            reference_ma += change_ma
            state[at + _REFERENCE_MA] = reference_ma + _BIAS

            if size_ma <= state[_DEAD_BAND_MA]:  # or the loop would hunt between two codes
                error_ma = 0
            trim_ma = state[at + _TRIM_MA] - _BIAS + (error_ma * state[_INTEGRAL_Q8] >> 8)
            most_ma = state[_MOST_TRIM_MA]
            if trim_ma > most_ma or trim_ma + most_ma < 0:
                trim_ma = most_ma if trim_ma > 0 else 0 - most_ma
            wanted_ma = reference_ma + trim_ma + (error_ma * state[_PROPORTIONAL_Q8] >> 8)
            # A wrong reading must not call up more than the trip current.
            most_ma = state[_CEILING_MA]
            if wanted_ma > most_ma or wanted_ma + most_ma < 0:
                wanted_ma = most_ma if wanted_ma > 0 else 0 - most_ma
            peak_ma = (wanted_ma * state[at + _RATIO_Q10] >> 10) + state[at + _OFFSET_MA]
            command = ZERO_CODE + (peak_ma * state[_CODES_PER_MA_Q16] >> 16)
            # At either end of the DAC's range, the integral only moves back.
            if not (command > _TOP_CODE and error_ma > 0) and not (command < 0 and error_ma < 0):
                state[at + _TRIM_MA] = trim_ma + _BIAS
            commands[link] = 0 if command < 0 else command if command < _TOP_CODE else _TOP_CODE
            at += _STRIDE
        return fault

    @micropython.viper
    def collect(self, link_ma: ptr32, pack_ma: ptr32, cell_ma: ptr32) -> int:
        """The mean currents since the last call. Returns the number of steps behind them."""
        state = ptr32(self.state)
        bank = state[_BANK]
        state[_BANK] = _BANK_A + _BANK_B - bank
        steps = state[bank + _STEPS]
        if not steps:
            return 0
        sixteenths = (state[bank + PACK_CHANNEL] << 4) // steps - (ZERO_CODE << 4)
        through_ma = sixteenths * state[_PACK_RANGE] >> 12
        pack_ma[0] = through_ma
        state[CLIPPED_MA] = 8 * (state[bank + _CLIPPED_STEPS] * state[_PACK_RANGE] // steps)
        from_below_ma = 0
        at = _FIRST_LINK
        for link in range(state[_LINKS]):
            sixteenths = (state[bank + link] << 4) // steps - (ZERO_CODE << 4)
            taken_ma = sixteenths * state[_SENSE_RANGE] >> 12
            link_ma[link] = taken_ma
            cell_ma[link] = through_ma + taken_ma - from_below_ma
            # The upper cell gets the rest of the inductor's current, less the loss over its own voltage.
            inductor_ma = taken_ma * state[at + _RATIO_Q10] >> 10
            loss_uw = (inductor_ma >> 3) * (inductor_ma >> 3) // 125 * 8 * state[_LOOP_MOHM]
            from_below_ma = inductor_ma - taken_ma - loss_uw // state[at + _UPPER_MV]
            state[bank + link] = 0
            at += _STRIDE
        cell_ma[state[_LINKS]] = through_ma - from_below_ma
        state[bank + PACK_CHANNEL] = state[bank + _STEPS] = state[bank + _CLIPPED_STEPS] = 0
        return steps
