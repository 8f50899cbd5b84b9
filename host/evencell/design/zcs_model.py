"""A ZCS design in the switching-level model, under the firmware's own gate table and current limit."""

import math
from array import array
from types import SimpleNamespace

from balancer.control.zcs import FULL, PulseLadder
from balancer.gates import zcs_table
from balancer.gates.timing import CLOCK_NS
from evencell.design import series
from evencell.design.sheet import Corner, Finding
from evencell.profiles.converters.zcs import Profile
from evencell.sim.stages.ringing import Ringing
from evencell.sim.stages.zcs_circuit import Tank, ZcsCircuit

_IDEAL_H = 1000.0  # as in the paper's formulas
_MOST_LIMIT_A = 50.0
_SETTLING_CYCLES_PER_Q = 4


def _level(ladder: PulseLadder, bus_v: float, *cell_v: float) -> int:
    return int(ladder.widest_level(round(1000 * min(cell_v)), round(1000 * max(cell_v)), round(1000 * bus_v)))


def least_limit_a(tank: SimpleNamespace, gap_v: float, settings: dict[str, int]) -> float:
    parts = {"inductance_nh": tank.henries * 1e9, "capacitance_nf": tank.farads * 1e9}
    parts["resistance_mohm"] = tank.ohms * 1e3
    limit_a, cell_v = 0.1, settings["start_cell_mv"] / 1000
    while limit_a < _MOST_LIMIT_A and tank.ohms < math.sqrt(tank.henries / tank.farads):
        gates = {"t1_ns": max(tank.t1_ns, CLOCK_NS), "peak_current_ma": 1000 * limit_a}
        ladder = PulseLadder({"tank": parts, "gates": gates, "settings": settings})
        if _level(ladder, cell_v / 2, cell_v - 2 * gap_v, cell_v + 2 * gap_v) == FULL:
            break
        limit_a = series.at_least("E24", limit_a * 1.01)
    return min(limit_a, _MOST_LIMIT_A)


class Bench:
    def __init__(self, profile: Profile, gap_v: float) -> None:
        self._profile, self._gap_v = profile, gap_v
        self._ladder = PulseLadder(profile.firmware_config())
        self._sequence = zcs_table.Sequence(profile.gates.model_dump(), self._ladder.widths_ns)
        self._full_v = profile.settings["overvoltage_mv"] / 1000
        self._cell_v = (self._full_v + profile.settings["start_cell_mv"] / 1000) / 2
        self.runs_full_pulses = _level(self._ladder, self._cell_v / 2 - gap_v, self._cell_v) == FULL

    def mean_a(self, corner: Corner, sign: int) -> float:
        """With both cells the gap above the bus, or below it: the case of the paper's (5)."""
        means_a, _ = self._run(corner, self._cell_v, self._cell_v, self._cell_v / 2 - sign * self._gap_v)
        return min(sign * amperes for amperes in means_a)

    def opposed_a(self) -> float:
        return min(map(abs, self._run(Corner(1), *self._opposed_v())[0]))

    def peaks_a(self, corner: Corner) -> list[Finding]:
        cases = {
            "both cells give": (self._cell_v, self._cell_v, self._cell_v / 2 - self._gap_v),
            "opposed cells": self._opposed_v(),
            "full cells on an empty bus": (self._full_v, self._full_v, 0.0),
        }
        return [(self._run(corner, *ports_v)[1], f"{corner}; {case}") for case, ports_v in cases.items()]

    def rest_s(self, corner: Corner) -> float:
        """From the current's zero to the end of the half period."""
        tank = self._tank(corner)
        ringing = Ringing(tank.inductance_h, tank.capacitance_f, tank.resistance_ohm)
        return 0.5 / self._profile.gates.frequency_hz - math.pi / ringing.omega

    def _opposed_v(self) -> tuple[float, float, float]:
        return self._cell_v + 2 * self._gap_v, self._cell_v - 2 * self._gap_v, self._cell_v / 2

    def _tank(self, corner: Corner) -> Tank:
        parts = self._profile.tank
        henries, farads = parts.inductance_nh * 1e-9 * corner.inductance, parts.capacitance_nf * 1e-9
        ohms, threshold_a = parts.resistance_mohm / 1000, parts.comparator_threshold_ma / 1000
        return Tank(henries, farads * corner.capacitance, _IDEAL_H, ohms, threshold_a)

    def _run(self, corner: Corner, lower_v: float, upper_v: float, bus_v: float) -> tuple[list[float], float]:
        """The cells' mean currents in the steady state, and the peak on the way there."""
        if (level := _level(self._ladder, bus_v, lower_v, upper_v)) < 0:
            return [0.0, 0.0], 0.0  # the firmware would not switch
        circuit = ZcsCircuit(tank := self._tank(corner))
        ports_v, table_s = (lower_v, upper_v, bus_v), self._sequence.table_clocks * CLOCK_NS * 1e-9
        quality = math.sqrt(tank.inductance_h / tank.capacitance_f) / tank.resistance_ohm
        # Every start has the shortest pulses first, which bring Cr to its mean.
        stages = (0, self._ladder.settling_cycles), (level, _SETTLING_CYCLES_PER_Q * min(quality, 100))
        table = array("I", [0] * self._sequence.table_words)
        for width, cycles in stages:
            self._sequence.write(table, width)
            for _ in range(1 + math.ceil(cycles / (table_s * self._profile.gates.frequency_hz))):
                circuit.lower_c = circuit.upper_c = 0.0
                play(circuit, table, ports_v)
        return [circuit.lower_c / table_s, circuit.upper_c / table_s], circuit.peak_a


def play(circuit: ZcsCircuit, table: "array[int]", ports_v: tuple[float, float, float]) -> None:
    """As the PIO program does."""
    threshold_a, reading = circuit.tank.threshold_a, 0
    for word in table:
        clocks = (word >> zcs_table.DELAY_SHIFT) + zcs_table.STEP_CLOCKS
        if word & zcs_table.READS:
            reading = (circuit.current_a > threshold_a) + 2 * (circuit.current_a < -threshold_a)
            clocks += zcs_table.READ_CLOCKS
        gates = word >> zcs_table.GATE_COUNT * reading & (1 << zcs_table.GATE_COUNT) - 1
        circuit.run(gates, clocks * CLOCK_NS * 1e-9, *ports_v)
