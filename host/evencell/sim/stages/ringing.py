"""Closed-form current of a series RLC loop: i(t) = exp(-decay·t)·(a·cos ωt + b·sin ωt)."""

from math import atan2, cos, exp, hypot, pi, sin, sqrt

_TIME_RESOLUTION_S = 1e-10


class Ringing:
    """The loop must be underdamped."""

    def __init__(self, inductance_h: float, capacitance_f: float, resistance_ohm: float) -> None:
        self.inductance_h = inductance_h
        self.decay = resistance_ohm / (2 * inductance_h)  # nepers a second
        self._natural_squared = 1 / (inductance_h * capacitance_f)
        self.omega = sqrt(self._natural_squared - self.decay**2)
        self._crest_share = self.omega / sqrt(self._natural_squared)
        self._crest_lead = atan2(self.decay, self.omega)

    def zero_s(self, a: float, b: float) -> float:
        """When the current next passes through zero."""
        return (atan2(a, -b) % pi if a else pi) / self.omega

    def crest_a(self, a: float, b: float) -> float:
        """|i| at its first turning point, which is the highest."""
        crest_s = (atan2(b, a) - self._crest_lead) % pi / self.omega
        return hypot(a, b) * self._crest_share * exp(-self.decay * crest_s)

    def meets_ramp_s(self, a: float, b: float, ramp_a: float, ramp_a_per_s: float, within_s: float) -> float:
        """When a current that starts at or above a ramp first falls to it; `within_s` or more if not in time.

        Each step goes as far as the largest possible curvature allows, so no crossing is jumped over.
        """
        decay, omega = self.decay, self.omega
        curvature = hypot(a, b) * self._natural_squared + 1e-9
        slope_a, slope_b = omega * b - decay * a, -omega * a - decay * b
        time_s, gap, slope = 0.0, a - ramp_a, slope_a - ramp_a_per_s
        while True:
            root = sqrt(slope * slope + 2.0 * curvature * gap)
            step_s = 2.0 * gap / (root - slope) if slope < 0.0 else (root + slope) / curvature
            if step_s < _TIME_RESOLUTION_S:
                if slope < 0.0:
                    return time_s + step_s
                step_s = _TIME_RESOLUTION_S
            time_s += step_s
            if time_s >= within_s:
                return time_s
            envelope = exp(-decay * time_s)
            cosine, sine = envelope * cos(omega * time_s), envelope * sin(omega * time_s)
            gap = a * cosine + b * sine - ramp_a - ramp_a_per_s * time_s
            if gap <= 0.0:
                return time_s
            slope = slope_a * cosine + slope_b * sine - ramp_a_per_s
