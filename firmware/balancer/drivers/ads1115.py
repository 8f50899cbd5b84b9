"""TI ADS1115: a 16-bit, four-input ADC on I2C, used single-shot (datasheet SBAS444)."""

from balancer.native import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import I2C

CODE_NV = const(125_000)  # at the +-4.096 V range
# 1/860 s, +10 % for the oscillator, +25 us to wake, is 1.3 ms; sleep_ms(n) may last only n - 1.
CONVERSION_MS = const(3)
CORRUPT = const(-1)

_CONVERSION = const(0)
_CONFIG = const(1)
_START = const(0x8000)  # OS; reads back as 1 once the conversion is done
_SINGLE_ENDED = const(0x4000)  # MUX = 1xx: AINx against GND
_RANGE_4096_MV = const(0x0200)
_SINGLE_SHOT = const(0x0100)
_RATE_860_SPS = const(0x00E0)
_COMPARATOR_OFF = const(0x0003)
_MODE = const(_START | _SINGLE_ENDED | _RANGE_4096_MV | _SINGLE_SHOT | _RATE_860_SPS | _COMPARATOR_OFF)

_HIGHEST_CODE = const(28800)  # 3.6 V: no input gets further above a 3.3 V supply
_LOWEST_CODE = const(0x10000 - 2400)  # -0.3 V


class ADS1115:
    def __init__(self, i2c: "I2C", address: int) -> None:
        self._i2c = i2c
        self._address = address
        self._configs = [bytearray((_MODE | channel << 12).to_bytes(2, "big")) for channel in range(4)]
        self._config = self._configs[0]
        self._word = bytearray(2)

    def start(self, channel: int) -> None:
        self._config = config = self._configs[channel]
        self._i2c.writeto_mem(self._address, _CONFIG, config)

    def read(self) -> int:
        """The code (0 for a slightly negative input), or CORRUPT. Raises OSError if the chip is silent.

        The chip has no checksum. Reading the configuration back shows that it finished, that it
        measured the right input and that it was not reset meanwhile.
        """
        word = self._word
        self._i2c.readfrom_into(self._address, word)  # the pointer still selects the configuration
        if word != self._config:
            return CORRUPT
        self._i2c.readfrom_mem_into(self._address, _CONVERSION, word)
        code = word[0] << 8 | word[1]
        if code <= _HIGHEST_CODE:
            return code
        return 0 if code >= _LOWEST_CODE else CORRUPT
