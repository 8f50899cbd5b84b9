"""One ZCS module at switching level, solved in closed form from one diode event to the next."""

from dataclasses import dataclass
from math import cos, exp, pi, sin

from evencell.errors import InputError
from evencell.sim.stages.ringing import Ringing

S1, S2, S3, S4, S58, S67 = (1 << bit for bit in range(6))
DIODE_V = 0.7

_BRIDGE_SHARE = 0.1  # of the loop resistance lies in the bus bridge, where it damps Lm's direct current
_NEGLIGIBLE_V = 1e-7  # starts no diode, so that rounding cannot make one chatter


@dataclass(frozen=True)
class Tank:
    inductance_h: float
    capacitance_f: float
    magnetizing_h: float
    resistance_ohm: float
    threshold_a: float

    def __post_init__(self) -> None:
        if not (self.inductance_h > 0 and self.capacitance_f > 0 and self.magnetizing_h > 0):
            raise InputError("The tank's inductances and capacitance must be positive.")
        critical_ohm = 2 * (self.inductance_h / self.capacitance_f) ** 0.5
        if not 0 < self.resistance_ohm < critical_ohm:
            raise InputError(f"The tank rings only with a resistance between 0 and {critical_ohm:.3g} ohm.")


def _path(gates: int, forward: bool) -> tuple[float, float, float]:
    """(lower cell in the loop, upper cell in the loop, diode volts) for one direction of tank current."""
    upper_gated, lower_gated = gates & (S1 | S2), gates & (S3 | S4)
    upper = bool(gates & S1) if upper_gated else not forward
    lower = bool(gates & S4) if lower_gated else not forward
    diodes = (not upper_gated) + (not lower_gated)
    return float(lower), float(upper), diodes * (-DIODE_V if forward else DIODE_V)


# For each mask: both paths, whether diodes carry the primary, and the bus bridge's polarity (0: diodes).
_TOPOLOGIES = [
    (_path(g, True), _path(g, False), _path(g, True)[2] != 0, 1.0 if g & S58 else -1.0 if g & S67 else 0.0)
    for g in range(64)
]
SHOOT_THROUGH = [any(g & pair == pair for pair in (S1 | S2, S3 | S4, S58 | S67)) for g in range(64)]


class ZcsCircuit:
    """Ports are (lower cell, upper cell, bus); charge drawn from a port is positive."""

    def __init__(self, tank: Tank) -> None:
        self.tank = tank
        self._bridge_ohm = _BRIDGE_SHARE * tank.resistance_ohm
        self._primary_ohm = tank.resistance_ohm - self._bridge_ohm
        self._resonant = Ringing(tank.inductance_h, tank.capacitance_f, tank.resistance_ohm)
        self._unloaded = Ringing(
            tank.inductance_h + tank.magnetizing_h, tank.capacitance_f, self._primary_ohm
        )
        self._divider = tank.magnetizing_h / self._unloaded.inductance_h
        self._unloaded_step_s = 2 / self._resonant.omega
        self.current_a = self.magnetizing_a = self.capacitor_v = 0.0
        self.lower_c = self.upper_c = self.bus_c = self.peak_a = 0.0

    def run(self, gates: int, left_s: float, lower_v: float, upper_v: float, bus_v: float) -> bool:
        """Hold these gates for a time. True if the circuit has come to rest.

        This is the simulator's inner loop, so it is one function that does its arithmetic on floats alone.
        """
        forward, reverse, primary_diodes, bridge = _TOPOLOGIES[gates]
        magnetizing_h, bridge_ohm = self.tank.magnetizing_h, self._bridge_ohm
        current, magnetizing, capacitor_v = self.current_a, self.magnetizing_a, self.capacitor_v
        clamp_v = bus_v if bridge else bus_v + 2.0 * DIODE_V
        resting = False
        while left_s > 0.0:
            # The bus bridge: a gate or a flowing current sets its polarity; otherwise it is open.
            polarity = bridge or (1.0 if current > magnetizing else -1.0 if current < magnetizing else 0.0)

            # The half-bridges: at zero current, a body diode has to be forward biased.
            lower, upper, diode_v = forward if current >= 0.0 else reverse
            loop_v = lower * lower_v + upper * upper_v + diode_v - capacitor_v
            if not current and loop_v - polarity * clamp_v + bridge_ohm * magnetizing < _NEGLIGIBLE_V:
                lower, upper, diode_v = reverse
                loop_v = lower * lower_v + upper * upper_v + diode_v - capacitor_v
                blocked = loop_v - polarity * clamp_v + bridge_ohm * magnetizing > -_NEGLIGIBLE_V
                if blocked and not polarity:
                    resting = True
                    break
                if blocked and primary_diodes:
                    # Only Lm carries current, to or from the bus.
                    ramp = (polarity * clamp_v - bridge_ohm * magnetizing) / magnetizing_h
                    empties = not bridge and (magnetizing + ramp * left_s) * magnetizing < 0.0
                    step_s = -magnetizing / ramp if empties else left_s
                    self.bus_c += polarity * (magnetizing + 0.5 * ramp * step_s) * step_s
                    magnetizing = 0.0 if empties else magnetizing + ramp * step_s
                    left_s -= step_s
                    continue

            if not polarity:
                open_v = self._divider * (loop_v - self._primary_ohm * current)
                if abs(open_v) > clamp_v + _NEGLIGIBLE_V:
                    polarity = 1.0 if open_v > 0.0 else -1.0
            step_s = left_s
            if polarity:
                ringing = self._resonant
                loop_v -= polarity * clamp_v - bridge_ohm * magnetizing
            else:
                ringing = self._unloaded
                # Cr drifts slowly, so an occasional look at whether the bridge's diodes start is enough.
                if step_s > self._unloaded_step_s:
                    step_s = self._unloaded_step_s

            decay, omega, inductance_h = ringing.decay, ringing.omega, ringing.inductance_h
            quadrature = (loop_v / inductance_h - decay * current) / omega
            ramp = clamp_v / magnetizing_h  # of Lm's current, in the bridge's direction
            primary_stops = bridge_stops = False
            if primary_diodes and (zero_s := ringing.zero_s(current, quadrature)) < step_s:
                step_s, primary_stops = zero_s, True
            if polarity and not bridge:
                meet_s = ringing.meets_ramp_s(
                    polarity * current, polarity * quadrature, polarity * magnetizing, ramp, step_s
                )
                if meet_s < step_s:
                    step_s, primary_stops, bridge_stops = meet_s, False, True

            envelope = exp(-decay * step_s)
            cosine, sine = envelope * cos(omega * step_s), envelope * sin(omega * step_s)
            end = 0.0 if primary_stops else current * cosine + quadrature * sine
            rise_v = loop_v * (1.0 - cosine) + (omega * current - decay * quadrature) * inductance_h * sine
            if abs(end) > self.peak_a:
                self.peak_a = abs(end)
            # The current has a crest inside the step if its slope changes sign, or may have changed twice.
            slope = omega * quadrature - decay * current
            end_slope = slope * cosine - (omega * current + decay * quadrature) * sine
            if slope * end_slope < 0.0 or omega * step_s > pi:
                self.peak_a = max(self.peak_a, ringing.crest_a(current, quadrature))
            charge_c = rise_v * self.tank.capacitance_f
            self.lower_c += lower * charge_c
            self.upper_c += upper * charge_c
            if polarity:
                change = polarity * ramp * step_s
                bridge_c = charge_c - (magnetizing + 0.5 * change) * step_s
                self.bus_c -= polarity * bridge_c
                magnetizing += change + bridge_ohm * bridge_c / magnetizing_h
                current = magnetizing if bridge_stops else end
            else:
                current = magnetizing = end
            capacitor_v += rise_v
            left_s -= step_s
        self.current_a, self.magnetizing_a, self.capacitor_v = current, magnetizing, capacitor_v
        return resting
