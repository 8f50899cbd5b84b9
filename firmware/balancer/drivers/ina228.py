"""TI INA228: 20-bit shunt and bus voltage monitors on one I2C bus, converting freely (datasheet SLYS021)."""

from balancer.native import const, micropython, ptr8, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import I2C

BUS_CODE_NV = const(195_312)
SHUNT_ZERO_CODE = const(0x80000)  # codes are offset binary, 312.5 nV each over +-163.84 mV
CYCLE_US = const(6568)  # between two results
SILENT = const(0x100)  # results of a read, with the chip's index in the low byte
CORRUPT = const(0x200)

_CONFIG = const(0x00)
_ADC_CONFIG = const(0x01)
_VSHUNT = const(0x04)
_VBUS = const(0x05)
_DIETEMP = const(0x06)
_DEVICE_ID = const(0x3F)
_DIE_ID = const(0x228)  # an INA238 has the same registers, but of 16 bits

_CONTINUOUS = const(0xF000)  # bus, shunt and temperature in turn
_BUS_540_US = const(4 << 9)
_SHUNT_1052_US = const(5 << 6)
_TEMPERATURE_50_US = const(0 << 3)
_AVERAGE_4 = const(1)
_ADC_MODE = const(_CONTINUOUS | _BUS_540_US | _SHUNT_1052_US | _TEMPERATURE_50_US | _AVERAGE_4)
_ADC_MODE_BYTES = _ADC_MODE.to_bytes(2, "big")

_COLDEST_CODE = const(0x8000 - 55 * 128)  # in offset binary, at 1/128 K
_HOTTEST_CODE = const(0x8000 + 150 * 128)


class INA228:
    def __init__(self, i2c: "I2C", addresses: bytes) -> None:
        self._i2c = i2c
        self._hot = (i2c.readfrom_mem_into, addresses, bytearray(2), bytearray(3), bytearray(3))
        for chip in range(len(addresses)):
            self.configure(chip)

    def configure(self, chip: int) -> None:
        """A chip that is silent, or of another type, is left for verify() to report."""
        read, addresses, word, _, _ = self._hot
        try:
            read(addresses[chip], _DEVICE_ID, word)
            if word[0] << 4 | word[1] >> 4 == _DIE_ID:
                self._i2c.writeto_mem(addresses[chip], _CONFIG, b"\0\0")
                self._i2c.writeto_mem(addresses[chip], _ADC_CONFIG, _ADC_MODE_BYTES)
        except OSError:
            pass

    @micropython.viper
    def measure(self, shunt_codes: ptr32, bus_codes: ptr32) -> int:
        """Every chip's latest results. There is no checksum, but five bits of them are always zero."""
        read, addresses, _, shunt_buffer, bus_buffer = self._hot
        shunt, bus = ptr8(shunt_buffer), ptr8(bus_buffer)
        chip = 0
        try:
            for address in addresses:
                read(address, _VSHUNT, shunt_buffer)
                read(address, _VBUS, bus_buffer)
                if (shunt[2] | bus[2]) & 0x0F or bus[0] & 0x80:
                    return CORRUPT | chip
                shunt_codes[chip] = (shunt[0] << 12 | shunt[1] << 4 | shunt[2] >> 4) ^ SHUNT_ZERO_CODE
                bus_codes[chip] = bus[0] << 12 | bus[1] << 4 | bus[2] >> 4
                chip += 1
        except OSError:
            return SILENT | chip
        return 0

    @micropython.viper
    def verify(self, chip: int) -> int:
        """CORRUPT if the chip was reset or has stopped converting; it is then set up again."""
        read, addresses, buffer, _, _ = self._hot
        word = ptr8(buffer)
        try:
            read(addresses[chip], _ADC_CONFIG, buffer)
        except OSError:
            return SILENT | chip
        if word[0] << 8 | word[1] == _ADC_MODE:
            return 0
        self.configure(chip)
        return CORRUPT | chip

    @micropython.viper
    def temperature_dk(self, chip: int) -> int:
        """Of the die, in tenths of a kelvin; 0 if there is no possible reading."""
        read, addresses, buffer, _, _ = self._hot
        word = ptr8(buffer)
        try:
            read(addresses[chip], _DIETEMP, buffer)
        except OSError:
            return 0
        code = (word[0] << 8 | word[1]) ^ 0x8000
        if code < _COLDEST_CODE or code > _HOTTEST_CODE:
            return 0
        return ((10 * code + 64) >> 7) + 2732 - 2560
