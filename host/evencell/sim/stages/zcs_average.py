"""One ZCS module that repeats a gate pattern, as a linear three-port that is refitted when it strays."""

from math import copysign

from evencell.sim.cells import Cell
from evencell.sim.stages.averaged import GatePattern, LinearFit, Repeat, Vector, fit_linear
from evencell.sim.stages.zcs_circuit import Tank, ZcsCircuit

# A fit holds while each gap (half a cell's voltage, less the bus) stays this close to its fitted value.
_GAP_SHARE = 0.2
_GAP_FLOOR_V = 0.015
_BUS_SHARE = 0.05  # with the gaps fixed, the voltage level matters little
_FEWEST_STEPS = 120  # over fewer, Lm's slow drift is too small for the steady-state search to follow


def replay(tank: Tank, pattern: GatePattern, state: Vector, ports_v: Vector) -> Repeat:
    circuit = ZcsCircuit(tank)
    circuit.current_a, circuit.magnetizing_a, circuit.capacitor_v = state
    lower_v, upper_v, bus_v = ports_v
    passes = max(1, _FEWEST_STEPS // len(pattern.steps))
    peaks_a = []
    for gates, duration_s in pattern.steps * passes:
        circuit.peak_a = 0.0
        circuit.run(gates, duration_s, lower_v, upper_v, bus_v)
        peaks_a.append(circuit.peak_a)
    span_s = passes * pattern.period_s
    return Repeat(
        (circuit.current_a, circuit.magnetizing_a, circuit.capacitor_v),
        tuple(charge_c / span_s for charge_c in (circuit.lower_c, circuit.upper_c, circuit.bus_c)),
        tuple(peaks_a),
    )


def _reach_v(ports_v: Vector) -> float:
    lower_v, upper_v, bus_v = ports_v
    return max(_GAP_SHARE * abs(lower_v / 2 - bus_v), _GAP_SHARE * abs(upper_v / 2 - bus_v), _GAP_FLOOR_V)


class ZcsAverage:
    def __init__(self, tank: Tank, pattern: GatePattern, start_s: float, ports_v: Vector) -> None:
        self._tank, self.pattern, self.start_s = tank, pattern, start_s
        self.refit(ports_v)

    def strayed(self, lower_v: float, upper_v: float, bus_v: float) -> float:
        """Distance from the fitted point; 1 is the edge of the trust region."""
        fit_lower_v, fit_upper_v, fit_bus_v = self.fit.ports_v
        moved_v = bus_v - fit_bus_v
        lower = abs(0.5 * (lower_v - fit_lower_v) - moved_v)
        upper = abs(0.5 * (upper_v - fit_upper_v) - moved_v)
        gap, level = (lower if lower > upper else upper) / self._gap_reach_v, abs(moved_v) / self._bus_reach_v
        return gap if gap > level else level

    def peak_a(self, lower_v: float, upper_v: float, bus_v: float) -> float:
        fit = self.fit
        fit_lower_v, fit_upper_v, fit_bus_v = fit.ports_v
        lower_v, upper_v, bus_v = lower_v - fit_lower_v, upper_v - fit_upper_v, bus_v - fit_bus_v
        highest_a = 0.0
        for peak_a, per_lower, per_upper, per_bus in fit.peak_planes:
            peak_a += per_lower * lower_v + per_upper * upper_v + per_bus * bus_v
            if peak_a > highest_a:
                highest_a = peak_a
        return highest_a

    def refit(self, ports_v: Vector) -> None:
        """Use a fit that covers these voltages, making one if the pattern has none."""
        kept = self.pattern.kept_fits(self._tank)
        for fit in kept:
            self._use(fit)
            if self.strayed(*ports_v) <= 1:
                return
        lower_v, upper_v, bus_v = ports_v
        state = kept[0].steady.state if kept else (0.0, 0.0, (lower_v + upper_v) / 4)
        # The bus and the cells' difference are nudged towards balance, where they are heading.
        nudge_v = _reach_v(ports_v) / 2
        closer_v = copysign(2 * nudge_v, upper_v - lower_v)
        level_v = max(_BUS_SHARE * bus_v / 2, nudge_v)
        nudges_v = (
            (0.0, 0.0, copysign(nudge_v, lower_v + upper_v - 4 * bus_v)),
            (closer_v, -closer_v, 0.0),
            (2 * level_v, 2 * level_v, level_v),
        )
        fit = fit_linear(lambda *start: replay(self._tank, self.pattern, *start), state, ports_v, nudges_v)
        self.pattern.keep(self._tank, fit)
        self._use(fit)

    def _use(self, fit: LinearFit) -> None:
        self.fit = fit
        self._gap_reach_v = _reach_v(fit.ports_v)
        self._bus_reach_v = max(_BUS_SHARE * fit.ports_v[2], self._gap_reach_v)
        self.cell_conductance_s = max(abs(fit.conductances_s[0][0]), abs(fit.conductances_s[1][1]))

    def couple(self, lower: Cell, upper: Cell, load_a: float, step_s: float) -> tuple[float, float]:
        """Solve the module with its cells over a step. Returns (amperes, siemens): the current that it
        draws from the bus is amperes + siemens * bus_v."""
        fit = self.fit
        (g_ll, g_lu, g_lb), (g_ul, g_uu, g_ub), (g_bl, g_bu, g_bb) = fit.conductances_s
        fit_lower_v, fit_upper_v, fit_bus_v = fit.ports_v
        lower_a, upper_a, bus_a = fit.steady.currents_a
        lower_v, lower_ohm = lower.thevenin(step_s)
        upper_v, upper_ohm = upper.thevenin(step_s)
        # Each cell's distance from the fit, first at the fitted currents and then at the actual ones.
        lower_v -= fit_lower_v + lower_ohm * (lower_a + load_a)
        upper_v -= fit_upper_v + upper_ohm * (upper_a + load_a)
        m_ll, m_lu = 1.0 + lower_ohm * g_ll, lower_ohm * g_lu
        m_ul, m_uu = upper_ohm * g_ul, 1.0 + upper_ohm * g_uu
        scale = 1.0 / (m_ll * m_uu - m_lu * m_ul)
        lower_at_fit_v = (m_uu * lower_v - m_lu * upper_v) * scale
        upper_at_fit_v = (m_ll * upper_v - m_ul * lower_v) * scale
        lower_per_bus = (m_lu * upper_ohm * g_ub - m_uu * lower_ohm * g_lb) * scale
        upper_per_bus = (m_ul * lower_ohm * g_lb - m_ll * upper_ohm * g_ub) * scale
        self._coupling = lower_at_fit_v, lower_per_bus, upper_at_fit_v, upper_per_bus
        siemens = g_bb + g_bl * lower_per_bus + g_bu * upper_per_bus
        return bus_a + g_bl * lower_at_fit_v + g_bu * upper_at_fit_v - siemens * fit_bus_v, siemens

    def outcome(self, mean_bus_v: float, end_bus_v: float) -> tuple[float, float, float]:
        """For the step last coupled: (lower amperes, upper amperes, how far it strays)."""
        fit = self.fit
        (g_ll, g_lu, g_lb), (g_ul, g_uu, g_ub), _ = fit.conductances_s
        fit_lower_v, fit_upper_v, fit_bus_v = fit.ports_v
        lower_a, upper_a, _ = fit.steady.currents_a
        lower_v, lower_per_bus, upper_v, upper_per_bus = self._coupling
        bus_v = mean_bus_v - fit_bus_v
        lower_v += lower_per_bus * bus_v
        upper_v += upper_per_bus * bus_v
        return (
            lower_a + g_ll * lower_v + g_lu * upper_v + g_lb * bus_v,
            upper_a + g_ul * lower_v + g_uu * upper_v + g_ub * bus_v,
            self.strayed(fit_lower_v + lower_v, fit_upper_v + upper_v, end_bus_v),
        )

    def circuit_at(self, phase_s: float, ports_v: Vector) -> ZcsCircuit:
        """The switching-level circuit in steady state, this far into the pattern."""
        circuit = ZcsCircuit(self._tank)
        circuit.current_a, circuit.magnetizing_a, circuit.capacitor_v = self.fit.state_at(ports_v)
        for gates, duration_s in self.pattern.steps:
            if phase_s <= 0:
                break
            circuit.run(gates, min(duration_s, phase_s), *ports_v)
            phase_s -= duration_s
        return circuit
