"""The multi-port converter between its packs: edge by edge, or averaged."""

from functools import partial
from math import expm1
from operator import mul

from evencell.sim.cells import DECOUPLING_S
from evencell.sim.pack import Pack
from evencell.sim.stages.averaged import GatePattern, LinearFit, fit_linear
from evencell.sim.stages.master_circuit import HIGH, Windings, conduct, replay, shortest_repeat

_LONGEST_STEP_S = 0.025  # of the averaged model
_LONGEST_PERIOD_S = 100e-6
_FIT_REACH_V = 0.5
_HIGH_SIDES = 0x55


class MasterStage:
    """It is one module, but a current probe's module number chooses the winding."""

    def __init__(self, windings: Windings, packs: list[Pack]) -> None:
        self.windings = windings
        self.packs = packs
        self.cells = [cell for pack in packs for cell in pack.cells]
        self.port_charge_c = [0.0] * len(packs)
        self.filtered_a = [0.0] * len(packs)  # behind the decoupling capacitors, where the shunts are
        self.peak_current_a = 0.0
        self.shoot_through = False
        self._gates = 0
        self._currents_a = [0.0] * len(packs)
        self._ports_v = tuple(pack.voltage_v for pack in packs)
        self._undrawn_c = [0.0] * len(packs)
        self._time_s = self._drawn_until_s = 0.0
        self._pattern: GatePattern | None = None  # while averaging

    @property
    def charge_c(self) -> list[float]:
        """Through the ports alone."""
        drawn = zip(self.packs, self.port_charge_c, self._undrawn_c, strict=True)
        return [drawn_c + undrawn_c for pack, drawn_c, undrawn_c in drawn for _ in pack.cells]

    @property
    def load_a(self) -> float:
        return self.packs[0].load_a

    @load_a.setter
    def load_a(self, current_a: float) -> None:
        for pack in self.packs:
            pack.load_a = current_a

    def set_gates(self, module: int, time_s: float, gates: int) -> None:
        self.advance(time_s)
        if self._pattern:
            state = self._fit(self._pattern).state_at(self._ports_v)
            self._currents_a, self._pattern = [*state, -sum(state)], None
        if gates & ~self._gates & HIGH:
            self._draw()  # whole periods, so that the cells see no ripple
        if gates & gates >> 1 & _HIGH_SIDES:
            self.shoot_through = True
        self._gates = gates

    def tank_current_a(self, module: int, time_s: float) -> float:
        self.advance(time_s)
        return self._currents_a[module]

    def average(self, module: int, time_s: float, pattern: GatePattern) -> None:
        self.advance(time_s)
        self._draw()
        self.shoot_through |= any(gates & gates >> 1 & _HIGH_SIDES for gates in pattern.masks)
        self._pattern = pattern

    def advance(self, time_s: float) -> None:
        if self._pattern:
            while self._time_s < time_s:
                until_s = min(time_s, self._time_s + _LONGEST_STEP_S)
                peak_a = self._follow(self._pattern, until_s - self._time_s)
                self._time_s, self.peak_current_a = until_s, max(self.peak_current_a, peak_a)
                self._draw()
        elif (span_s := time_s - self._time_s) > 0.0:
            peak_a = conduct(
                self.windings, self._gates, self._ports_v, self._currents_a, span_s, self._undrawn_c
            )
            if peak_a > self.peak_current_a:
                self.peak_current_a = peak_a
            self._time_s = time_s
            if time_s - self._drawn_until_s > _LONGEST_PERIOD_S:
                self._draw()

    def _follow(self, pattern: GatePattern, span_s: float) -> float:
        self._ports_v = tuple([pack.voltage_v for pack in self.packs])
        fit = self._fit(pattern)
        moved_v = [now_v - then_v for now_v, then_v in zip(self._ports_v, fit.ports_v, strict=True)]
        for port, slopes in enumerate(fit.conductances_s):
            self._undrawn_c[port] += (fit.steady.currents_a[port] + sum(map(mul, slopes, moved_v))) * span_s
        peak_a, *slopes_a = fit.peak_planes[0]
        return float(peak_a + sum(map(mul, slopes_a, moved_v)))

    def _fit(self, pattern: GatePattern) -> LinearFit:
        ports_v = self._ports_v
        for fit in pattern.kept_fits(self.windings):
            if all(abs(now - then) <= _FIT_REACH_V for now, then in zip(ports_v, fit.ports_v, strict=True)):
                return fit
        ports = range(len(ports_v))
        nudges_v = [tuple(_FIT_REACH_V / 2 * (port == nudged) for port in ports) for nudged in ports]
        one_repeat = partial(replay, self.windings, shortest_repeat(pattern.steps))
        fit = fit_linear(one_repeat, tuple(self._currents_a[:-1]), ports_v, nudges_v)
        pattern.keep(self.windings, fit)
        return fit

    def _draw(self) -> None:
        span_s, self._drawn_until_s = self._time_s - self._drawn_until_s, self._time_s
        if span_s <= 0:
            return
        fading = expm1(-span_s / DECOUPLING_S)
        for port, (pack, charge_c) in enumerate(zip(self.packs, self._undrawn_c, strict=True)):
            self.port_charge_c[port] += charge_c
            self.filtered_a[port] += (self.filtered_a[port] - charge_c / span_s) * fading
            pack.draw_port(charge_c / span_s, span_s)
        self._undrawn_c = [0.0] * len(self.packs)
        self._ports_v = tuple([pack.voltage_v for pack in self.packs])
