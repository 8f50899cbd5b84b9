"""Answers an RP2040 guest's requests for pins, PIO and DMA."""

import struct

from evencell.sim.virtual.buses import Buses, Handler
from evencell.sim.virtual.chip import Chip
from evencell.sim.virtual.guest import messages as m
from evencell.sim.virtual.pio import NEVER


class Peripherals(Buses):
    def __init__(self, chip: Chip) -> None:
        super().__init__(chip.circuit)
        self._chip = chip
        self.handlers |= {
            m.DMA_WRITE: lambda clock, offset, value, _: chip.write_dma(clock, offset, value),
            m.DMA_READ: self._dma_read,
            m.MEMORY_READ: lambda _, address, count, __: bytes(
                chip.dma.sram[address - m.SRAM_BASE :][:count]
            ),
        }
        changes: dict[int, Handler] = {
            m.PIN_SELECT: lambda clock, mask, source, _: chip.select(
                source if source >= 0 else None, clock, mask
            ),
            m.PIN_LEVELS: lambda clock, mask, value, source: chip.set_outputs(
                source[0], clock, mask, value, False
            ),
            m.PIN_ENABLES: lambda clock, mask, value, source: chip.set_outputs(
                source[0], clock, mask, value, True
            ),
            m.PIN_PULL_UP: self._pull_up,
            m.PIO_LOAD: self._load_program,
            m.SM_CONFIGURE: self._configure,
            m.SM_ENABLE: self._enable,
            m.SM_RESTART: lambda _, number, __, ___: chip.machines[number].restart(),
            m.SM_EXEC: lambda clock, number, word, _: chip.machines[number].force(clock, word),
            m.SM_PUT: self._put,
            m.SM_GET: self._get,
            m.DMA_START: lambda clock, index, _, __: chip.dma.start(clock, chip.dma.channels[index]),
            m.DMA_ABORT: self._abort,
            m.MEMORY_WRITE: self._write_memory,
        }
        self.handlers |= {request: self._interrupting(handler) for request, handler in changes.items()}

    def _interrupting(self, handler: Handler) -> Handler:
        def handle(clock: int, first: int, second: int, payload: bytes) -> int | bytes | None:
            self._chip.interrupt(clock)
            result = handler(clock, first, second, payload)
            self._chip.replan()
            return result

        return handle

    def status(self, clock: int) -> bytes:
        chip = self._chip
        levels = bytes([len(machine.tx) | len(machine.rx) << 4 for machine in chip.machines])
        busy = bytes([channel.busy for channel in chip.dma.channels])
        return levels + busy + chip.read(clock).to_bytes(4, "little")

    def _pull_up(self, _: int, mask: int, pulled: int, __: bytes) -> None:
        self._chip.pull_ups = self._chip.pull_ups & ~mask | pulled

    def _load_program(self, _: int, block: int, offset: int, code: bytes) -> None:
        words = struct.unpack(f"<{len(code) // 2}H", code)
        self._chip.blocks[block].instructions[offset : offset + len(words)] = words

    def _configure(self, _: int, number: int, divider_q8: int, registers: bytes) -> None:
        execctrl, shiftctrl, pinctrl = struct.unpack("<III", registers)
        self._chip.machines[number].configure(divider_q8, execctrl, shiftctrl, pinctrl)
        self._chip.note_pins(number, execctrl >> 24 & 31, pinctrl >> 5 & 31 if pinctrl >> 26 & 7 else None)

    def _enable(self, clock: int, number: int, enabled: int, _: bytes) -> None:
        machine = self._chip.machines[number]
        if bool(enabled) != machine.enabled:
            machine.enabled = bool(enabled)
            machine.due = clock if enabled else NEVER

    def _put(self, clock: int, number: int, word: int, _: bytes) -> int:
        machine = self._chip.machines[number]
        if len(machine.tx) >= machine.tx_depth:
            return -1
        machine.tx.append(word)
        machine.wake(clock)
        return 0

    def _get(self, clock: int, number: int, _: int, __: bytes) -> int:
        machine = self._chip.machines[number]
        machine.wake(clock)
        return machine.rx.popleft() if machine.rx else -1

    def _dma_read(self, clock: int, index: int, register: int, _: bytes) -> int:
        channel = self._chip.read_dma(clock, index)
        return (channel.read, channel.write, channel.count, channel.ctrl | channel.busy << 24)[register]

    def _abort(self, _: int, index: int, __: int, ___: bytes) -> None:
        channel = self._chip.dma.channels[index]
        channel.busy = channel.held = False

    def _write_memory(self, _: int, address: int, __: int, data: bytes) -> None:
        offset = address - m.SRAM_BASE
        self._chip.dma.sram[offset : offset + len(data)] = data
