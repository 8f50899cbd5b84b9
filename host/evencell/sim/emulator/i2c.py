"""Connects an emulated I2C controller to the circuit's chips. A transfer takes no board time."""

from collections.abc import Callable
from typing import Any

from evencell.sim.chips.interfaces import I2cChip
from evencell.sim.circuit import Circuit

_I2C_FUNCTION = 3
_READ = 1
_LONGEST_READ_BYTES = 32


class I2cBus:
    def __init__(self, mcu: Any, number: int, circuit: Circuit, now_s: Callable[[], float]) -> None:
        self.bytes_on_wire = 0
        self._mcu, self._number, self._circuit, self._now_s = mcu, number, circuit, now_s
        self._controller = controller = mcu.i2c[number]
        self._chip: I2cChip | None = None
        self._written = bytearray()
        self._to_read = iter(b"")
        controller.on_connect = self._on_connect
        controller.on_write_byte = self._on_write_byte
        controller.on_read_byte = self._on_read_byte
        controller.on_stop = self._on_stop

    def _is_wired(self) -> bool:
        gpios = self._circuit.i2c_gpios
        return gpios is not None and all(
            gpio >> 1 & 1 == self._number and self._mcu.gpio[gpio].function_select == _I2C_FUNCTION
            for gpio in gpios
        )

    def _deliver(self) -> None:
        if self._chip and self._written:
            self._chip.write(self._now_s(), bytes(self._written))
        self._written.clear()

    def _on_connect(self, address: int, mode: int) -> None:
        self._deliver()
        self.bytes_on_wire += 1
        chip = self._circuit.i2c.get(address)
        self._chip = chip if chip and chip.present and self._is_wired() else None
        if self._chip and mode == _READ:
            self._to_read = iter(self._chip.read(self._now_s(), _LONGEST_READ_BYTES))
        self._controller.complete_connect(self._chip is not None)

    def _on_write_byte(self, value: int) -> None:
        self.bytes_on_wire += 1
        self._written.append(value)
        self._controller.complete_write(True)

    def _on_read_byte(self, _: bool) -> None:
        self.bytes_on_wire += 1
        self._controller.complete_read(next(self._to_read, 0xFF))

    def _on_stop(self) -> None:
        self._deliver()
        self._controller.complete_stop()
