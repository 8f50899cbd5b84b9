"""TI ADS1115 at register level (datasheet SBAS444). The comparator and the ALERT pin are left out."""

import random
from collections.abc import Callable

_CONVERSION, _CONFIG = 0, 1
_RESET_VALUES = (0x0000, 0x8583, 0x8000, 0x7FFF)
_GROUND = None
_INPUT_PAIRS = ((0, 1), (0, 3), (1, 3), (2, 3), (0, _GROUND), (1, _GROUND), (2, _GROUND), (3, _GROUND))
_FULL_SCALE_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256)
_RATES_SPS = (8, 16, 32, 64, 128, 250, 475, 860)
_SLOWEST_CLOCK = 1.1
_WAKE_S = 25e-6


class Ads1115:
    def __init__(self, input_v: Callable[[float, int], float], supply_v: float = 3.3, seed: int = 0) -> None:
        """`input_v(time_s, pin)` is the voltage on an analog input."""
        self.present = True
        self.flipped_bits = 0  # of every word that is read, as from a noisy bus
        self.noise_codes = 0.4
        self._input_v = input_v
        self._supply_v = supply_v
        self._gauss = random.Random(seed).gauss
        self.reset()

    def reset(self) -> None:
        self._registers = list(_RESET_VALUES)
        self._pointer = _CONVERSION
        self._converting: int | None = None  # the configuration of the conversion under way
        self._done_s = 0.0

    def write(self, time_s: float, data: bytes) -> None:
        if self._converting is not None and time_s >= self._done_s:
            self._finish(time_s, self._converting)
        if data:
            self._pointer = data[0] & 3
        if len(data) < 3 or self._pointer == _CONVERSION:
            return
        word = self._registers[self._pointer] = data[1] << 8 | data[2]
        if self._pointer == _CONFIG and self._converting is None and (word & 0x8000 or not word & 0x100):
            self._begin(time_s, word)

    def read(self, time_s: float, count: int) -> bytes:
        if self._converting is not None and time_s >= self._done_s:
            self._finish(time_s, self._converting)
        word = self._registers[self._pointer]
        if self._pointer == _CONFIG:
            word = word | 0x8000 if self._converting is None else word & 0x7FFF
        return (word ^ self.flipped_bits).to_bytes(2).ljust(count, b"\xff")[:count]

    def _begin(self, time_s: float, config: int) -> None:
        self._converting = config
        self._done_s = time_s + _WAKE_S + _SLOWEST_CLOCK / _RATES_SPS[config >> 5 & 7]

    def _finish(self, time_s: float, config: int) -> None:
        positive, negative = _INPUT_PAIRS[config >> 12 & 7]
        volts = self._pin_v(time_s, positive)
        if negative is not None:
            volts -= self._pin_v(time_s, negative)
        code = round(volts / _FULL_SCALE_V[config >> 9 & 7] * 32768 + self._gauss(0, self.noise_codes))
        self._registers[_CONVERSION] = max(-32768, min(code, 32767)) & 0xFFFF
        self._converting = None
        if not self._registers[_CONFIG] & 0x100:  # continuous mode
            self._begin(time_s, self._registers[_CONFIG])

    def _pin_v(self, time_s: float, pin: int) -> float:
        return max(-0.3, min(self._input_v(time_s, pin), self._supply_v + 0.3))  # the protection diodes
