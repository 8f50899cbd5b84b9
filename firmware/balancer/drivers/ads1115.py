"""TI ADS1115: a 16-bit, four-input ADC on I2C, used single-shot (datasheet SBAS444)."""

from balancer.native import const, micropython, ptr8, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from machine import I2C

CODE_NV = const(125_000)  # at the +-4.096 V range
# 1/860 s, +10 % for the oscillator, +25 us to wake, is 1.3 ms; sleep_ms(n) may last only n - 1.
CONVERSION_MS = const(3)
CORRUPT = const(0x10000)
UNREAD = const(0x10001)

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
    def __init__(self, i2c: "I2C", address: int, sleep_ms: "Callable[[int], None]") -> None:
        configs = tuple(bytearray((_MODE | channel << 12).to_bytes(2, "big")) for channel in range(4))
        bus = (i2c.writeto_mem, i2c.readfrom_into, i2c.readfrom_mem_into, address)
        self._hot = bus + (configs, bytearray(2), sleep_ms)

    @micropython.viper
    def convert(self, codes: ptr32, first: int, end: int) -> object:
        """Convert inputs `first` up to `end` in turn. Raises OSError if the chip is silent.

        Each code is 0 to 32767, with 0 for a slightly negative input; UNREAD if the chip fell silent
        at that input; or CORRUPT, which ends the scan. The chip has no checksum, but reading the
        configuration back shows that it finished, measured the right input and was not reset meanwhile.
        """
        write_register, read, read_register, address, configs, buffer, sleep_ms = self._hot
        word = ptr8(buffer)
        for channel in range(first, end):
            codes[channel] = UNREAD
            write_register(address, _CONFIG, configs[channel])
            sleep_ms(CONVERSION_MS)
            read(address, buffer)  # the pointer still selects the configuration
            config = word[0] << 8 | word[1]
            read_register(address, _CONVERSION, buffer)
            code = word[0] << 8 | word[1]
            if config != (_MODE | channel << 12) or (code > _HIGHEST_CODE and code < _LOWEST_CODE):
                codes[channel] = CORRUPT
                break
            codes[channel] = code if code <= _HIGHEST_CODE else 0
