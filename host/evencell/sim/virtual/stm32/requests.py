"""Answers an STM32 guest's requests for pins and registers."""

import struct
from functools import partial

from evencell.sim.can.bus import Bus
from evencell.sim.can.on_chip import OnChipCan
from evencell.sim.virtual.buses import Buses
from evencell.sim.virtual.guest import messages as m
from evencell.sim.virtual.stm32 import can_requests
from evencell.sim.virtual.stm32.chip import Stm32Chip


class Stm32Peripherals(Buses):
    def __init__(self, chip: Stm32Chip) -> None:
        super().__init__(chip.circuit)
        self._stm32 = chip
        self._can = chip.circuit.on_chip_can or OnChipCan(Bus())  # with nothing wired to it
        self.handlers |= {
            m.REGISTER_READ: self._read,
            m.REGISTER_WRITE: self._write,
            m.CAN_CALL: partial(can_requests.serve, self._can),
            m.PAD_CONFIGURE: self._set_pad,
            m.MEMORY_WRITE: self._mirror,
        }

    def status(self, clock: int) -> bytes:
        registers = [self._stm32.read_register(clock, address) for address in m.STATUS_REGISTERS]
        return struct.pack(m.STATUS_FORMAT, *registers) + self._stm32.read_pads(clock).to_bytes(10, "little")

    def _read(self, clock: int, address: int, _: int, __: bytes) -> int:
        if address in can_requests.REGISTERS:
            return can_requests.read_register(self._can, address)
        return self._stm32.read_register(clock, address)

    def _write(self, clock: int, address: int, value: int, _: bytes) -> None:
        if address in can_requests.REGISTERS:
            can_requests.write_register(self._can, clock, address, value)
        else:
            self._stm32.write_register(clock, address, value)

    def _set_pad(self, clock: int, pad: int, level: int, settings: bytes) -> None:
        self._stm32.interrupt(clock)
        if settings:
            self._stm32.pads.configure(pad, *settings)
        else:
            self._stm32.pads.set_level(pad, level)
        self._stm32.follow_pads(clock)

    def _mirror(self, clock: int, address: int, _: int, data: bytes) -> None:
        self._stm32.interrupt(clock)
        self._stm32.sram[address - m.SRAM_BASE : address - m.SRAM_BASE + len(data)] = data
