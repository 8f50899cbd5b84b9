"""Answers the guest's requests for I2C and SPI, which are the same on every chip."""

import errno
import json
from abc import ABC, abstractmethod
from collections.abc import Callable

from balancer.gates.timing import CLOCK_HZ
from evencell.sim.circuit import Circuit
from evencell.sim.virtual.guest import messages as m

Handler = Callable[[int, int, int, bytes], "int | bytes | None"]  # clock, two numbers and a payload


class Buses(ABC):
    """A subclass adds the handlers for its chip's own peripherals."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._spi_chips = {gpios[3]: chip for gpios, chip in circuit.served_spi.items()}
        self.handlers: dict[int, Handler] = {
            m.I2C_WRITE: self._i2c_write,
            m.I2C_READ: self._i2c_read,
            m.SPI_CHIPS: lambda *_: json.dumps(list(self._circuit.served_spi)).encode(),
            m.SPI_TRANSFER: self._spi_transfer,
            m.STATUS: lambda clock, *_: self.status(clock),
        }

    @abstractmethod
    def status(self, clock: int) -> bytes: ...

    def _i2c_write(self, clock: int, target: int, _: int, data: bytes) -> int:
        circuit = self._circuit
        chip = circuit.i2c.get(target & 0xFF)
        if not chip or not chip.present or (target >> 8 & 0xFF, target >> 16) != circuit.i2c_gpios:
            return -errno.EIO
        if data:
            chip.write(clock / CLOCK_HZ, data)
        return 0

    def _i2c_read(self, clock: int, target: int, count: int, prefix: bytes) -> int | bytes:
        error = self._i2c_write(clock, target, 0, prefix)
        return error or self._circuit.i2c[target & 0xFF].read(clock / CLOCK_HZ, count)

    def _spi_transfer(self, clock: int, cs_gpio: int, edges: int, data: bytes) -> bytes:
        chip, time_s = self._spi_chips[cs_gpio], clock / CLOCK_HZ
        if edges & m.SPI_BEGINS:
            chip.select(time_s, True)
        reply = chip.transfer(time_s, data) if data and chip.present else b"\xff" * len(data)
        if edges & m.SPI_ENDS:
            chip.select(time_s, False)
        return reply
