"""TI ADS1115 at register level (datasheet SBAS444). The comparator and the ALERT pin are left out.

This also runs on MicroPython: the virtual board keeps a twin of the chip inside its interpreter, and
sends it the analog inputs, as a round trip for each bus transaction would slow a long run fourfold.
"""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

_CONVERSION, _CONFIG = 0, 1
_RESET_VALUES = (0x0000, 0x8583, 0x8000, 0x7FFF)
_GROUND = None
_INPUT_PAIRS = ((0, 1), (0, 3), (1, 3), (2, 3), (0, _GROUND), (1, _GROUND), (2, _GROUND), (3, _GROUND))
_FULL_SCALE_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256)
_RATES_SPS = (8, 16, 32, 64, 128, 250, 475, 860)
_SLOWEST_CLOCK = 1.1
_WAKE_S = 25e-6
_SURROUNDINGS = "<BH4d"
_SUPPLY_V = 3.3
_CODES_PER_V = 8000  # in the 4.096 V range


class Ads1115:
    def __init__(self, inputs_v: "Callable[[float], Sequence[float]] | None" = None) -> None:
        """`inputs_v(time_s)` gives the voltages on AIN0 to AIN3. A twin has none."""
        self.present = True
        self.flipped_bits = 0  # of every word that is read, as from a noisy bus
        self.drift_codes = 0.0  # how far the inputs moved between the last two exports
        self.source = inputs_v
        self._inputs_v: Sequence[float] = (0.0,) * 4
        self._noise = 1
        self._registers = list(_RESET_VALUES)
        self._pointer = _CONVERSION
        self._converting: int | None = None  # the configuration of the conversion under way
        self._done_s = 0.0

    def restore(self) -> None:
        self.present, self.flipped_bits = True, 0

    def export(self, time_s: float) -> bytes:
        assert self.source
        before_v, self._inputs_v = self._inputs_v, self.source(time_s)
        self.drift_codes = max([abs(self._inputs_v[pin] - before_v[pin]) for pin in range(4)]) * _CODES_PER_V
        return struct.pack(_SURROUNDINGS, self.present, self.flipped_bits, *self._inputs_v)

    def adopt(self, exported: bytes) -> None:
        values = struct.unpack(_SURROUNDINGS, exported)
        self.present, self.flipped_bits, self._inputs_v = values[0], values[1], values[2:]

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
        data = (word ^ self.flipped_bits).to_bytes(2, "big")
        return data if count == 2 else (data + b"\xff" * count)[:count]

    def _begin(self, time_s: float, config: int) -> None:
        self._converting = config
        self._done_s = time_s + _WAKE_S + _SLOWEST_CLOCK / _RATES_SPS[config >> 5 & 7]

    def _finish(self, time_s: float, config: int) -> None:
        positive, negative = _INPUT_PAIRS[config >> 12 & 7]
        inputs_v = self.source(time_s) if self.source else self._inputs_v
        volts = _clamp(inputs_v[positive]) - (0.0 if negative is None else _clamp(inputs_v[negative]))
        self._noise = (self._noise * 1103515245 + 12345) & 0x7FFFFFFF
        noise_codes = (self._noise / 0x7FFFFFFF - 0.5) * 1.4
        code = round(volts / _FULL_SCALE_V[config >> 9 & 7] * 32768 + noise_codes)
        self._registers[_CONVERSION] = max(-32768, min(code, 32767)) & 0xFFFF
        self._converting = None
        if not self._registers[_CONFIG] & 0x100:  # continuous mode
            self._begin(time_s, self._registers[_CONFIG])


def _clamp(volts: float) -> float:
    """The inputs' protection diodes."""
    return -0.3 if volts < -0.3 else volts if volts < _SUPPLY_V + 0.3 else _SUPPLY_V + 0.3
