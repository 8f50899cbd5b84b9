"""Which of the paper's three modes (Table I) the dual-cell link is in, and what offset and power it needs."""

from array import array

from balancer.native import const, micropython, ptr32

AUTOMATIC = const(0)
C2C_AND_C2A = const(1)  # the higher cell charges the lower cell and the auxiliary battery
C2C_AND_A2C = const(2)  # the higher cell and the auxiliary battery charge the lower cell
C2A_ONLY = const(3)  # both cells charge the auxiliary battery, the higher one faster
MODE_NAMES = ("", "c2c+c2a", "c2c+a2c", "c2a")

# Indices into Planner.state: the goals, what it remembers, and the settings.
GOAL_OFFSET_MA = const(0)  # cell 1's current less cell 2's
GOAL_POWER_MW = const(1)  # into the auxiliary battery
_AUX_WAS_FULL = const(2)
_MODE = const(3)
_POWER_MW = const(4)
_SHARE_MA = const(5)
_TRANSFER_MA = const(6)
_TRANSFER_SPREAD_MV = const(7)
_AUX_FULL_MV = const(8)
_STOP_SPREAD_MV = const(9)
_START_CELL_MV = const(10)


class Planner:
    def __init__(self, settings: "dict[str, int]", most_offset_ma: int) -> None:
        offsets_ma = [min(settings[key], most_offset_ma) for key in ("share_offset_ma", "transfer_offset_ma")]
        levels = ("transfer_spread_mv", "aux_full_mv", "stop_spread_mv", "start_cell_mv")
        self.state = array(
            "i",
            [0, 0, 0, settings["mode"], settings["power_mw"]] + offsets_ma + [settings[k] for k in levels],
        )

    @micropython.viper
    def plan(self, cell1_mv: int, cell2_mv: int, aux_mv: int) -> int:
        """Set the goals, and return the mode."""
        state = ptr32(self.state)
        low_mv = cell1_mv if cell1_mv < cell2_mv else cell2_mv
        high_mv = cell1_mv + cell2_mv - low_mv
        unbalanced = high_mv - low_mv > state[_STOP_SPREAD_MV]
        # A full battery must sink by 1/32 before it is charged again.
        full_mv = state[_AUX_FULL_MV] - state[_AUX_WAS_FULL] * (state[_AUX_FULL_MV] >> 5)
        state[_AUX_WAS_FULL] = 1 if aux_mv >= full_mv else 0

        if state[_MODE] != AUTOMATIC:
            mode = state[_MODE]
        elif aux_mv >= full_mv:
            mode = C2C_AND_A2C
        elif high_mv - low_mv >= state[_TRANSFER_SPREAD_MV] or (
            unbalanced and low_mv < state[_START_CELL_MV]
        ):
            mode = C2C_AND_C2A  # the lower cell has nothing to spare
        else:
            mode = C2A_ONLY

        # The offset against P / V decides the signs of the cells' currents. Keeping the two a tenth apart
        # leaves room for the losses, so the mode holds whatever the settings.
        power_mw = state[_POWER_MW]
        if mode == C2A_ONLY:
            offset_ma = power_mw * 900 // high_mv if unbalanced else 0
            if offset_ma > state[_SHARE_MA]:
                offset_ma = state[_SHARE_MA]
        else:
            offset_ma = state[_TRANSFER_MA]
            most_mw = offset_ma * (high_mv if mode == C2C_AND_C2A else low_mv) // 1111
            if power_mw > most_mw:
                power_mw = most_mw
        state[GOAL_OFFSET_MA] = offset_ma if cell1_mv >= cell2_mv else 0 - offset_ma
        state[GOAL_POWER_MW] = 0 - power_mw if mode == C2C_AND_A2C else power_mw
        return mode
