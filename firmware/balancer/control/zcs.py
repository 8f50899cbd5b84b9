"""Pulse width for the series-resonant balancer: the widest that keeps the peak current in its limit.

Nothing in the circuit limits the current, so it is predicted from the voltages. A pulse of angle
theta on a tank with U across it leaves U * remainder, and the next half-cycle adds twice the gap
between half the cell voltage and the bus. U therefore settles at 2 * gap / (1 + remainder).

A bus reading that is too high hides the gap. So the gap is also predicted without it, from an empty bus.
"""

import math
from array import array

from balancer.native import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

LEVELS = const(24)
FULL = const(LEVELS - 1)  # the paper's sequence; every level below it chops both bridges
NONE_SAFE = const(-1)

_MARGIN = 0.9  # for the parts' tolerance, the magnetising current and errors of measurement
_SETTLED_NEPERS = 4.5  # Cr's offset has then fallen to 1 %
_DIODE_DROPS_V = 2.0
_SURE_CHARGE = 0.75  # for a bus capacitor 20 % over its value, and for the tank's tolerance


class PulseLadder:
    def __init__(self, config: "dict[str, Any]") -> None:
        tank, gates, settings = config["tank"], config["gates"], config["settings"]
        inductance_h = tank["inductance_nh"] * 1e-9
        impedance_ohm = math.sqrt(inductance_h / (tank["capacitance_nf"] * 1e-9))
        self._radians_per_ns = radians_per_ns = impedance_ohm / inductance_h * 1e-9
        self._damping = tank["resistance_mohm"] * 1e-3 / (2 * impedance_ohm)
        allowed_v = _MARGIN * gates["peak_current_ma"] * 1e-3 * impedance_ohm
        quench_v = settings["undervoltage_mv"] * 1e-3 / 2 + _DIODE_DROPS_V

        # At a start Cr may hold anything, so level 0 must be safe with a whole cell across the tank.
        widest = gates["t1_ns"] * radians_per_ns
        narrowest = min(math.asin(min(allowed_v / (settings["overvoltage_mv"] * 1e-3), 0.8)), widest / 2)
        self.settling_cycles = math.ceil(_SETTLED_NEPERS / (-2 * math.log(self._remainder(narrowest))))

        self.widths_ns: list[int] = []
        # For each level, the peak that a millivolt of gap and of spread causes; then the allowed peak.
        self._gains_q8 = array("i", [0, 0] * LEVELS + [int(allowed_v * 1000 * 256)])
        for level in range(LEVELS):
            angle = narrowest + (widest - narrowest) * (level / FULL) ** 1.5
            self.widths_ns.append(gates["t1_ns"] if level == FULL else int(angle / radians_per_ns))
            if level == FULL:
                angle = math.pi  # the body diodes finish the half-cycle
            peak = self._current(min(angle, math.atan2(1, self._damping)))
            # After a chop, the current charges Cr a little further while the diodes bring it to zero.
            overrun = self._current(angle) ** 2 * allowed_v / peak / (2 * quench_v)
            gain = 2 / (1 + max(self._remainder(angle) - overrun, self._remainder(math.pi)))
            self._gains_q8[2 * level] = math.ceil(256 * peak * gain)
            # A change of cell puts the difference between the two across the tank at once.
            self._gains_q8[2 * level + 1] = math.ceil(256 * peak * max(gain / 2, 1))

    def _current(self, angle: float) -> float:
        return math.exp(-self._damping * angle) * math.sin(angle)

    def _remainder(self, angle: float) -> float:
        return math.exp(-self._damping * angle) * (math.cos(angle) + self._damping * math.sin(angle))

    def closing_q15(self, config: "dict[str, Any]") -> "array[int]":
        """For each level, the share of the gap that a tick is sure to close. It leaves out the overrun's charge."""
        gates, tank = config["gates"], config["tank"]
        pulses = 2e-3 * gates["frequency_hz"] * config["tick_ms"] * len(gates["module_gpios"])
        share = _SURE_CHARGE * pulses * 1e-3 * tank["capacitance_nf"] / tank["bus_capacitance_uf"]
        closing = array("i", [0] * LEVELS)
        for level, width_ns in enumerate(self.widths_ns):
            # Past a quarter cycle the charge grows by resonance, which the parts' tolerance can undo.
            remainder = max(self._remainder(width_ns * self._radians_per_ns), 0)
            nepers = share * 2 * (1 - remainder) / (1 + remainder)
            closing[level] = max(int(32768 * (1 - math.exp(-min(nepers, 20)))), 1)
        return closing

    @micropython.viper
    def widest_level(self, lowest_mv: int, highest_mv: int, bus_mv: int) -> int:
        """Before the next tick, the bus can move to any cell's half voltage; allow for all of them."""
        gap_mv = 0
        if 2 * bus_mv < lowest_mv:
            gap_mv = (lowest_mv >> 1) - bus_mv
        elif 2 * bus_mv > highest_mv:
            gap_mv = bus_mv - (highest_mv >> 1)
        gains_q8 = ptr32(self._gains_q8)
        spread_mv = highest_mv - lowest_mv
        level = FULL
        while (
            level >= 0
            and gains_q8[2 * level] * gap_mv + gains_q8[2 * level + 1] * spread_mv > gains_q8[2 * LEVELS]
        ):
            level -= 1
        return level
