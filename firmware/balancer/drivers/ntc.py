"""An NTC thermistor to ground under a pull-up of its own 25 C resistance."""

import math
from array import array

from balancer.native import const, micropython, ptr32

_COLDEST_DK = const(2332)  # -40 C
_STEP_DK = const(50)
_POINTS = const(34)  # up to 125 C
_NOMINAL_DK = const(2982)


class Thermistor:
    def __init__(self, beta_k: int, supply_code: int) -> None:
        self._codes = array("i", [0] * _POINTS)
        for point in range(_POINTS):
            ratio = math.exp(beta_k * (10 / (_COLDEST_DK + point * _STEP_DK) - 10 / _NOMINAL_DK))
            self._codes[point] = round(supply_code * ratio / (1 + ratio))

    @micropython.viper
    def temperature_dk(self, code: int) -> int:
        """Tenths of a kelvin, or 0 for an open or shorted thermistor."""
        codes = ptr32(self._codes)
        if code > codes[0] or code <= codes[_POINTS - 1]:
            return 0
        point = 0
        while code <= codes[point + 1]:
            point += 1
        fraction_dk = (codes[point] - code) * _STEP_DK // (codes[point] - codes[point + 1])
        return _COLDEST_DK + point * _STEP_DK + fraction_dk
