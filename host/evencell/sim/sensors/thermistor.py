"""An NTC thermistor at the foot of a divider whose resistor equals its value at 25 Celsius."""

import math


def divider_v(supply_v: float, beta_k: float, temperature_c: float) -> float:
    ratio = math.exp(beta_k * (1 / (temperature_c + 273.15) - 1 / 298.15))
    return supply_v * ratio / (1 + ratio)
