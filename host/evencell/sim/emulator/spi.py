"""Connects an emulated SPI controller to the circuit's chips. A transfer takes no board time."""

from collections.abc import Callable
from functools import partial
from typing import Any

from evencell.sim.chips.interfaces import SpiGpios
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
        self._selected: list[SpiGpios] = []
        self._wire_free_s = 0.0  # the cell monitor, unlike the CPU, does see the bytes take their time
        self._chips = {
            pins: chip for pins, chip in circuit.all_spi_chips().items() if pins[0] >> 3 & 1 == number
        }
        for gpios in self._chips:
            mcu.gpio[gpios[3]].add_listener(partial(self._on_select, gpios))

    def _time_s(self, gpios: SpiGpios, on_wire_s: float) -> float:
        """The other chips touch the power stage or other boards, which must not run ahead of board time."""
        if gpios != self._circuit.spi_gpios:
            return self._now_s()
        self._wire_free_s = max(self._now_s(), self._wire_free_s) + on_wire_s
        return self._wire_free_s

    def _on_select(self, gpios: SpiGpios, state: int, _: int = 0) -> None:
        if (state == _LOW) != (gpios in self._selected):
            (self._selected.append if state == _LOW else self._selected.remove)(gpios)
            if self._circuit.spi and gpios == self._circuit.spi_gpios:
                self._circuit.spi.export(self._now_s())
            self._chips[gpios].select(self._time_s(gpios, 1e-6), state == _LOW)

    def _on_transmit(self, value: int) -> None:
        self.bytes_on_wire += 1
        controller, reply = self._controller, 0xFF
        for gpios in self._selected:
            chip = self._chips[gpios]
            wired = all(self._mcu.gpio[n].function_select == _SPI_FUNCTION for n in gpios[:3])
            if chip.present and wired and controller.read_uint32(0) & _MODE_3 in (0, _MODE_3):
                reply &= chip.transfer(self._time_s(gpios, 8 / controller.clock_frequency), bytes([value]))[0]
        controller.complete_transmit(reply)
