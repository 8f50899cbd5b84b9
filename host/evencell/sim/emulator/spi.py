"""Connects an emulated SPI controller to the circuit's chip. A transfer takes no board time."""

from collections.abc import Callable
from typing import Any

from evencell.sim.circuit import Circuit

_SPI_FUNCTION = 1
_LOW = 0
_MODE_3 = 0xC0  # in SSPCR0


class SpiBus:
    def __init__(self, mcu: Any, number: int, circuit: Circuit, now_s: Callable[[], float]) -> None:
        self.bytes_on_wire = 0
        self._mcu, self._circuit, self._now_s = mcu, circuit, now_s
        self._controller = mcu.spi[number]
        self._controller.on_transmit = self._on_transmit
        self._selected = False
        self._wire_free_s = 0.0  # the chip, unlike the CPU, does see the bytes take their time
        self._gpios = gpios if (gpios := circuit.spi_gpios) and gpios[0] >> 3 & 1 == number else None
        if self._gpios:
            mcu.gpio[self._gpios[3]].add_listener(self._on_select)

    def _time_s(self) -> float:
        return max(self._now_s(), self._wire_free_s)

    def _on_select(self, state: int, _: int = 0) -> None:
        if self._circuit.spi and (state == _LOW) != self._selected:
            self._selected = state == _LOW
            self._circuit.spi.export(self._now_s())  # at board time: the power stage must not run ahead
            self._wire_free_s = self._time_s() + 1e-6
            self._circuit.spi.select(self._wire_free_s, self._selected)

    def _on_transmit(self, value: int) -> None:
        self.bytes_on_wire += 1
        chip, controller, reply = self._circuit.spi, self._controller, 0xFF
        wired = self._gpios and all(
            self._mcu.gpio[n].function_select == _SPI_FUNCTION for n in self._gpios[:3]
        )
        if chip and wired and self._selected and controller.read_uint32(0) & _MODE_3 in (0, _MODE_3):
            self._wire_free_s = self._time_s() + 8 / controller.clock_frequency
            reply = chip.transfer(self._wire_free_s, bytes([value]))[0]
        controller.complete_transmit(reply)
