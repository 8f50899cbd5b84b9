"""What `machine.I2C` and `machine.SPI` do on either chip, once it has checked and claimed their pins."""

import channel
import messages as m
import served_spi
from channel import CLOCK_HZ

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_EIO = 5
_BYTES = [bytes([value]) for value in range(256)]
_PIN_CLOCKS = 250

twins: "dict[int, Any]" = {}  # by pins and address, as in a request
spi_twins: "dict[tuple[int, ...], Any]" = {}  # by SCK, MOSI and MISO
selected_by: "dict[int, Any]" = {}  # the same, by their chip select


def drive_chip_select(chip: "Any", level: object) -> None:
    """Nothing else is on such a pin, so the simulation need not hear of it."""
    channel.clock += _PIN_CLOCKS
    chip.select(channel.clock / CLOCK_HZ, not level)


class I2C:
    def attach(self, sda_gpio: int, scl_gpio: int, freq: int) -> None:
        self._pins = sda_gpio << 8 | scl_gpio << 16
        self._byte_clocks = 9 * CLOCK_HZ // freq

    def _write(self, address: int, data: bytes) -> None:
        channel.clock += (1 + len(data)) * self._byte_clocks
        twin = twins.get(self._pins | address)
        if twin and twin.present:
            twin.write(channel.clock / CLOCK_HZ, data)
        elif twin or channel.call(m.I2C_WRITE, self._pins | address, 0, data):
            raise OSError(_EIO)

    def _read(self, address: int, prefix: bytes, count: int) -> bytes:
        channel.clock += (1 + 2 * len(prefix) + count) * self._byte_clocks
        twin = twins.get(self._pins | address)
        if twin and twin.present:
            time_s = channel.clock / CLOCK_HZ
            if prefix:
                twin.write(time_s, prefix)
            return twin.read(time_s, count)
        if twin or channel.call(m.I2C_READ, self._pins | address, count, prefix):
            raise OSError(_EIO)
        return channel.payload

    def scan(self) -> "list[int]":
        return [address for address in range(8, 120) if not channel.call(m.I2C_WRITE, self._pins | address)]

    def writeto(self, address: int, data: bytes) -> int:
        self._write(address, bytes(data))
        return len(data)

    def writeto_mem(self, address: int, register: int, data: bytes) -> None:
        self._write(address, _BYTES[register] + data)

    def readfrom_into(self, address: int, buffer: bytearray) -> None:
        buffer[:] = self._read(address, b"", len(buffer))

    def readfrom_mem_into(self, address: int, register: int, buffer: bytearray) -> None:
        buffer[:] = self._read(address, _BYTES[register], len(buffer))

    def readfrom_mem(self, address: int, register: int, count: int) -> bytes:
        return self._read(address, _BYTES[register], count)


class SPI:
    def attach(self, gpios: "tuple[int, ...]", baudrate: int, samples_on_rising_edge: bool) -> None:
        self._gpios = gpios if samples_on_rising_edge else ()  # as the chips do, in modes 0 and 3
        self._twin = spi_twins.get(self._gpios)
        self._byte_clocks = 8 * CLOCK_HZ // baudrate

    def _transfer(self, data: bytes, reads: bool = True) -> bytes:
        channel.clock += len(data) * self._byte_clocks
        if channel.interrupt_due <= channel.clock:
            channel.spend(0)
        if served := served_spi.selected.get(self._gpios):
            if reads:
                return served.exchange(data)
            served.write(data)
            return b""
        return self._twin.transfer(channel.clock / CLOCK_HZ, data) if self._twin else b"\xff" * len(data)

    def write(self, data: bytes) -> None:
        self._transfer(data, False)

    def write_readinto(self, data: bytes, buffer: bytearray) -> None:
        if len(data) != len(buffer):
            raise ValueError("buffers must be the same length")
        buffer[:] = self._transfer(data)
