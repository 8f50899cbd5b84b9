"""Which of the paper's three modes (Table I) the dual-cell link is in, and what current and power it needs."""

from balancer.native import const

AUTOMATIC = const(0)
C2C_AND_C2A = const(1)  # the higher cell charges the lower cell and the auxiliary battery
C2C_AND_A2C = const(2)  # the higher cell and the auxiliary battery charge the lower cell
C2A_ONLY = const(3)  # both cells charge the auxiliary battery, the higher one faster
MODE_NAMES = ("", "c2c+c2a", "c2c+a2c", "c2a")

_AUX_HYSTERESIS_SHIFT = const(5)  # a full battery must sink by 1/32 before it is charged again


class Planner:
    def __init__(self, most_offset_ma: int) -> None:
        self.mode = C2A_ONLY
        self.offset_ma = 0  # cell 1's current less cell 2's
        self.power_mw = 0  # into the auxiliary battery
        self._most_offset_ma = most_offset_ma
        self._aux_full = False

    def plan(self, settings: "dict[str, int]", cell1_mv: int, cell2_mv: int, aux_mv: int) -> None:
        low_mv, high_mv = (cell1_mv, cell2_mv) if cell1_mv < cell2_mv else (cell2_mv, cell1_mv)
        spread_mv = high_mv - low_mv
        balanced = spread_mv <= settings["stop_spread_mv"]
        full_mv = settings["aux_full_mv"]
        if self._aux_full:
            full_mv -= full_mv >> _AUX_HYSTERESIS_SHIFT
        self._aux_full = aux_mv >= full_mv

        if settings["mode"] != AUTOMATIC:
            mode = settings["mode"]
        elif self._aux_full:
            mode = C2C_AND_A2C
        elif spread_mv >= settings["transfer_spread_mv"] or (
            low_mv < settings["start_cell_mv"] and not balanced
        ):
            mode = C2C_AND_C2A  # the lower cell has nothing to spare
        else:
            mode = C2A_ONLY

        # The cell currents are (P / V ± offset) / 2, so the offset against P / V decides their signs.
        # Keeping the two a tenth apart holds the mode's signs whatever the settings, losses included.
        power_mw = settings["power_mw"]
        if mode == C2A_ONLY:
            offset_ma = 0 if balanced else min(settings["share_offset_ma"], power_mw * 900 // high_mv)
            offset_ma = min(offset_ma, self._most_offset_ma)
        else:
            offset_ma = min(settings["transfer_offset_ma"], self._most_offset_ma)
            if mode == C2C_AND_C2A:
                power_mw = min(power_mw, offset_ma * high_mv // 1111)
            else:
                power_mw = -min(power_mw, offset_ma * low_mv // 1111)
        self.mode = mode
        self.offset_ma = offset_ma if cell1_mv >= cell2_mv else -offset_ma
        self.power_mw = power_mw
