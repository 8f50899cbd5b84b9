"""TI INA228 at register level (datasheet SLYS021). Energy, charge, the limits and ALERT are left out.

This also runs on MicroPython, as a twin inside the virtual board's interpreter; see ads1115.py.
"""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

_CONFIG, _ADC_CONFIG, _SHUNT_CAL = 0, 1, 2
_VSHUNT, _VBUS, _DIETEMP, _CURRENT, _POWER = 4, 5, 6, 7, 8
_RESET_VALUES = {_ADC_CONFIG: 0xFB68, _SHUNT_CAL: 0x1000, 0x3E: 0x5449, 0x3F: 0x2281}
_THREE_BYTES = (_VSHUNT, _VBUS, _CURRENT, _POWER)
_RESET, _NARROW_RANGE = 0x8000, 0x0010
_CONTINUOUS, _TEMPERATURE, _SHUNT, _BUS = 0x8000, 0x4000, 0x2000, 0x1000
_CONVERSION_US = (50, 84, 150, 280, 540, 1052, 2074, 4120)
_AVERAGES = (1, 4, 16, 64, 128, 256, 512, 1024)
_SHUNT_CODE_V, _BUS_CODE_V = 312.5e-9, 195.3125e-6
_NOISE_CODES = 4  # from peak to peak
_SURROUNDINGS = "<BBI3d"


class Ina228:
    def __init__(self, inputs: "Callable[[float], Sequence[float]] | None" = None) -> None:
        """`inputs(time_s)` gives the shunt's volts, the bus's volts and the die's Celsius. A twin has none."""
        self.present = True
        self.flipped_bits = 0  # of every register that is read, as from a noisy bus
        self.brown_outs = 0  # add one to reset the chip
        self.drift_codes = 0.0
        self.source = inputs
        self._inputs: Sequence[float] = (0.0, 0.0, 0.0)
        self._noise = 1
        self._reset(-1.0)  # it is up long before MicroPython

    def restore(self) -> None:
        self.present, self.flipped_bits = True, 0

    def export(self, time_s: float) -> bytes:
        assert self.source
        before, self._inputs = self._inputs, self.source(time_s)
        shunt_v, bus_v = abs(self._inputs[0] - before[0]), abs(self._inputs[1] - before[1])
        self.drift_codes = max(shunt_v / _SHUNT_CODE_V, bus_v / _BUS_CODE_V) / _NOISE_CODES
        return struct.pack(_SURROUNDINGS, self.present, self.brown_outs, self.flipped_bits, *self._inputs)

    def adopt(self, exported: bytes) -> None:
        values = struct.unpack(_SURROUNDINGS, exported)
        self.present, self.brown_outs, self.flipped_bits = values[:3]
        self._inputs = values[3:]

    def write(self, time_s: float, data: bytes) -> None:
        self._catch_up(time_s)
        if data:
            self._pointer = data[0]
        if len(data) < 3 or self._pointer > _SHUNT_CAL:
            return
        word = self._registers[self._pointer] = data[1] << 8 | data[2]
        if self._pointer == _CONFIG and word & _RESET:
            self._reset(time_s)
        elif self._pointer == _ADC_CONFIG:
            self._begin(time_s)

    def read(self, time_s: float, count: int) -> bytes:
        self._catch_up(time_s)
        size = 3 if self._pointer in _THREE_BYTES else 2
        value = (self._registers.get(self._pointer, 0) ^ self.flipped_bits) & (1 << 8 * size) - 1
        data = value.to_bytes(size, "big")
        return data if count == size else (data + b"\xff" * count)[:count]

    def _reset(self, time_s: float) -> None:
        self._brown_outs_seen = self.brown_outs
        self._registers = dict(_RESET_VALUES)
        self._pointer = _CONFIG
        self._begin(time_s)

    def _begin(self, time_s: float) -> None:
        mode = self._registers[_ADC_CONFIG]
        fields = ((_BUS, 9), (_SHUNT, 6), (_TEMPERATURE, 3))
        turn_us = sum([_CONVERSION_US[mode >> shift & 7] for bit, shift in fields if mode & bit])
        self._cycle_s = turn_us * _AVERAGES[mode & 7] / 1e6
        self._done_s = time_s + self._cycle_s if turn_us else float("inf")

    def _catch_up(self, time_s: float) -> None:
        if self.brown_outs != self._brown_outs_seen:
            self._reset(time_s - 1.0)
        if time_s < self._done_s:
            return
        registers = self._registers
        mode = registers[_ADC_CONFIG]
        cycles = (time_s - self._done_s) // self._cycle_s + 1
        self._done_s += cycles * self._cycle_s if mode & _CONTINUOUS else float("inf")
        shunt_v, bus_v, die_c = self.source(time_s) if self.source else self._inputs
        if mode & _BUS:
            registers[_VBUS] = max(self._code(bus_v / _BUS_CODE_V), 0) << 4
        if mode & _SHUNT:
            code = self._code(
                shunt_v / _SHUNT_CODE_V * (4 if registers.get(_CONFIG, 0) & _NARROW_RANGE else 1)
            )
            current = code * 4096 // registers[_SHUNT_CAL] if registers[_SHUNT_CAL] else 0
            registers[_VSHUNT], registers[_CURRENT] = code << 4, current << 4
            registers[_POWER] = abs(current) * (registers.get(_VBUS, 0) >> 4) >> 14
        if mode & _TEMPERATURE:
            registers[_DIETEMP] = round(die_c * 128)

    def _code(self, exact: float) -> int:
        self._noise = (self._noise * 1103515245 + 12345) & 0x7FFFFFFF
        return max(-0x80000, min(round(exact + (self._noise / 0x7FFFFFFF - 0.5) * _NOISE_CODES), 0x7FFFF))
