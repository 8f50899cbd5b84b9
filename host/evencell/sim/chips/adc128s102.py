"""An ADC128S102 at bus level, with about one code of noise."""

import random
from collections.abc import Callable, Sequence

SUPPLY_V = 3.3  # VA, which is also the reference

_NOISE_CODES = 0.4  # RMS
_generator = random.Random(1)
_NOISE = [0.5 + _generator.gauss(0, _NOISE_CODES) for _ in range(1021)]  # with the half code that rounds


class Adc128s102:
    def __init__(self, inputs: Callable[[float], Sequence[float]]) -> None:
        """`inputs(time_s)` gives the volts at IN0 to IN7. They are taken as steady while CS is low."""
        self.present = True
        self.source = inputs
        self._volts: Sequence[float] = ()
        self._channel = self._conversions = 0
        self._second_byte: int | None = None

    def restore(self) -> None:
        self.present = True

    def select(self, time_s: float, selected: bool) -> None:
        self._volts = self.source(time_s) if selected else ()
        self._second_byte = None

    def transfer(self, time_s: float, data: bytes) -> bytes:
        if not self._volts:
            return b"\xff" * len(data)
        reply = bytearray()
        for byte in data:
            if self._second_byte is not None:
                reply.append(self._second_byte)
                self._second_byte = None
                continue
            # A word's first eight clocks load the control register, too late for its own conversion.
            self._conversions += 1
            code = int(self._volts[self._channel] * (4096 / SUPPLY_V) + _NOISE[self._conversions % 1021])
            code = 0 if code < 0 else code if code < 4096 else 4095
            reply.append(code >> 8)
            self._second_byte, self._channel = code & 0xFF, byte >> 3 & 7
        return bytes(reply)
