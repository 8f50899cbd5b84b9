"""The virtual board: keeps time, the serial port and the watchdog, and serves the interpreter."""

import json
import os
import struct
import tempfile
from typing import IO

from balancer.gates.timing import CLOCK_HZ
from evencell.errors import BoardError
from evencell.sim.board import TICKS_WRAP_AFTER_MS, SimulatedBoard
from evencell.sim.circuit import Circuit
from evencell.sim.filesystem import BLOCK_BYTES, BLOCK_COUNT, make_filesystem
from evencell.sim.virtual.buses import Buses, Handler
from evencell.sim.virtual.chip import Chip
from evencell.sim.virtual.guest import messages as m
from evencell.sim.virtual.interpreter import Interpreter, interpreter_command
from evencell.sim.virtual.peripherals import Peripherals
from evencell.sim.virtual.pio import NEVER
from evencell.sim.virtual.stm32.chip import Stm32Chip
from evencell.sim.virtual.stm32.requests import Stm32Peripherals
from evencell.sim.virtual.stride import Stride

_REQUEST, _REPLY = struct.Struct(m.REQUEST), struct.Struct(m.REPLY)
_CLOCKS_PER_MS = CLOCK_HZ // 1000
# Python code takes no board time. Only after this much wall time without a request does it count as hung.
_HUNG_AFTER_MS = 2000
_STARTED_WITHIN_MS = 60_000
_USB_FIFO_BYTES = 256
_CTRL_C = b"\x03"


class VirtualBoard(SimulatedBoard):
    def __init__(self, circuit: Circuit, files: dict[str, bytes]) -> None:
        super().__init__(circuit)
        interpreter_command()  # fails early where there is none
        self.flash_writes: list[tuple[float, bool]] = []  # when, and whether any gate was being driven
        # Assign an open file: from the next reset on, each write is added to it as address, length and data.
        self.flash_journal: IO[bytes] | None = None
        # With no name, it goes with this process even if that is killed.
        self._flash = tempfile.TemporaryFile()  # noqa: SIM115 - open until close()
        os.pwrite(self._flash.fileno(), make_filesystem(files), 0)
        self._unique_id = os.urandom(8)
        self._clock = 0
        self._scratch = [0] * 8
        self._usb_fifo = bytearray()
        self.chip: Chip | Stm32Chip = Chip(circuit)
        self._stride = Stride(circuit)
        self._guest: Interpreter | None = None
        self._reset()

    @property
    def time_s(self) -> float:
        return self._clock / CLOCK_HZ

    def power_cycle(self) -> None:
        self._check_open()
        self._scratch = [0] * 8
        self._reset()

    def read_flash(self) -> bytes:
        return os.pread(self._flash.fileno(), BLOCK_COUNT * BLOCK_BYTES, 0)

    def boot_from(self, image: bytes) -> None:
        """Cut the power, and bring it back with this in the flash."""
        self._end_guest()
        os.pwrite(self._flash.fileno(), image, 0)
        self.power_cycle()

    def close(self) -> None:
        self._end_guest()
        self._flash.close()

    def _end_guest(self) -> None:
        if self._guest:
            self._guest.kill()
            self._guest = None

    def _check_open(self) -> None:
        if self._flash.closed:
            raise BoardError("The virtual board is closed.")

    def _reset(self, cause: int = m.POWER_ON_RESET) -> None:
        self.chip.interrupt(self._clock)
        self.chip.power_down(self._clock)
        if self.circuit.pins:
            self.chip = Stm32Chip(self.circuit, self._clock)
            self._peripherals: Buses = Stm32Peripherals(self.chip)
        else:
            self.chip = Chip(self.circuit, self._clock)
            self._peripherals = Peripherals(self.chip)
        self._reset_cause = cause
        self._watchdog_due = NEVER
        self._ticks_offset_ms = -TICKS_WRAP_AFTER_MS - self._clock // _CLOCKS_PER_MS
        self._usb_fifo.clear()
        own: dict[int, Handler] = {
            m.HELLO: lambda *_: struct.pack("<q", self._ticks_offset_ms) + self._unique_id,
            m.PORT: lambda *_: json.dumps([self.circuit.pins, self._reset_cause]).encode(),
            m.TWINS: lambda clock, *_: self._stride.twins(clock),
            m.SERIAL_WRITE: self._serial_write,
            m.WATCHDOG_LOAD: self._load_watchdog,
            m.SCRATCH_READ: lambda _, index, __, ___: self._scratch[index],
            m.SCRATCH_WRITE: lambda _, index, value, __: self._scratch.__setitem__(index, value),
            m.FLASH_WRITE: lambda *_: self.flash_writes.append((self.time_s, self._gates_active())),
            m.RESET: self._serve_reset,
        }
        self._handlers = self._peripherals.handlers | own
        self._boot(m.BOOT_MAIN)

    def _serve_reset(self, _: int, hard: int, __: int, boot: bytes) -> None:
        if hard:
            self._reset(m.HARD_RESET)
        else:
            self._reset_cause = m.SOFT_RESET
            self._boot(boot.decode())

    def _boot(self, boot: str) -> None:
        self._end_guest()
        if self.circuit.on_chip_can:  # even a soft reset takes it off the bus
            self.circuit.on_chip_can.reset()
        self._guest = Interpreter(boot, self._flash, self.flash_journal)
        self._received = b""
        self._free_until = 0
        self._waiting: tuple[int, int] | None = None  # until which clock, and for which events
        self._patience_ms = _STARTED_WITHIN_MS

    def run(self, duration_s: float, until_output: bool = False) -> None:
        end = self._clock + max(round(duration_s * CLOCK_HZ), 1)
        self._notice_outside()
        while True:
            if self._waiting:
                due = self._waiting[0]
                if due <= self._clock or self._is_woken():
                    self._end_wait(
                        min(end, self._clock + round(self.read_ahead_s * CLOCK_HZ)) if until_output else end
                    )
                elif self._clock >= end or (until_output and self.output):
                    return
                else:
                    self._advance(min(due, end))
            elif self._receive():
                self._handle(NEVER)
                if until_output and self.output and self._clock < self._free_until:
                    return  # the caller decodes while the guest runs on
            else:
                if not self._nudge_hung():
                    self._advance(min(self._clock + 10 * _CLOCKS_PER_MS, end))
                if self._clock >= end:
                    return

    def _notice_outside(self) -> None:
        self._check_open()
        self.chip.notice_outside(self._clock)
        if self.host_reads and self._usb_fifo:
            self.output += self._usb_fifo
            self._usb_fifo.clear()

    def _is_woken(self) -> bool:
        events = self._waiting[1] if self._waiting else 0
        ready = (events & m.READABLE and self.input) or (events & m.WRITABLE and self._room())
        return bool(ready) or _CTRL_C in self.input

    def _end_wait(self, horizon: int) -> None:
        clock, self._waiting = self._clock, None
        surroundings = self._peripherals.status(clock) + self._stride.export(clock)
        steady = self.host_reads and not self.input and self.chip.is_steady()
        self._free_until = min(clock + self._stride.free_clocks(clock, steady), horizon)
        self._reply(surroundings, self._free_until)

    def _nudge_hung(self) -> bool:
        """Pass a Ctrl-C on to a silent guest, if there is one."""
        assert self._guest
        self._patience_ms = 1
        if _CTRL_C not in self.input:
            return False
        del self.input[: self.input.index(_CTRL_C) + 1]
        self._guest.interrupt()
        self._patience_ms = _HUNG_AFTER_MS
        return True

    def _advance(self, clock: int) -> bool:
        """False if the watchdog reset the board on the way."""
        bitten = clock >= self._watchdog_due
        self._clock = self._watchdog_due if bitten else clock
        self.chip.advance(self._clock)
        if bitten:
            self._bite()
        return not bitten

    def _bite(self) -> None:
        self.watchdog_resets += 1
        self._reset(m.WATCHDOG_RESET)

    def _receive(self) -> bool:
        """False if the guest is silent."""
        assert self._guest
        data = self._guest.receive(self._patience_ms, self.output)
        if data is None:
            return False
        if not data:
            said = " ".join(self.output[-300:].decode(errors="replace").split())
            raise BoardError(f"The virtual board's interpreter ended ({said or 'without a word'}).")
        self._patience_ms = _HUNG_AFTER_MS
        self._received += data
        return True

    def _next_stamp(self) -> int | None:
        """The clock of the next request, if all of it has arrived."""
        if len(self._received) < _REQUEST.size:
            return None
        _, _, length, clock, _, _ = _REQUEST.unpack_from(self._received)
        return int(clock) if len(self._received) >= _REQUEST.size + length else None

    def _handle(self, last_clock: int) -> None:
        """Serve the requests that have arrived, up to this clock."""
        guest, data, start = self._guest, self._received, 0
        while len(data) - start >= _REQUEST.size:
            request, wants_reply, length, clock, first, second = _REQUEST.unpack_from(data, start)
            end = start + _REQUEST.size + length
            if end > len(data) or clock > last_clock:
                break
            start = end
            if clock > self._clock:
                if clock < self.chip.due and clock < self._watchdog_due:
                    self._clock = clock
                elif not self._advance(clock):
                    return
            if request == m.WAIT:
                self._waiting = (first if first >= 0 else NEVER, second)
                self._free_until = 0
                continue
            result = self._handlers[request](self._clock, first, second, data[end - length : end])
            if guest is not self._guest:
                return
            if wants_reply:
                self._reply(result or 0)
        self._received = data[start:]

    def _reply(self, result: int | bytes, value: int = 0) -> None:
        assert self._guest
        value, payload = (value, result) if isinstance(result, bytes) else (result, b"")
        head = _REPLY.pack(self._clock, value, self._room(), len(payload), len(self.input))
        self._guest.send(head + payload + self.input)
        self.input.clear()

    def _room(self) -> int:
        if not self.plugged_in:
            return -1
        return 1 << 30 if self.host_reads else max(_USB_FIFO_BYTES - len(self._usb_fifo), 0)

    def _serial_write(self, _: int, __: int, ___: int, data: bytes) -> None:
        (self.output if self.host_reads else self._usb_fifo).extend(data)

    def _load_watchdog(self, clock: int, timeout_ms: int, _: int, __: bytes) -> None:
        self._watchdog_due = clock + timeout_ms * _CLOCKS_PER_MS if timeout_ms else NEVER

    def _gates_active(self) -> bool:
        wires = sum(1 << gpio for gpio in self.circuit.wires)
        return self.chip.is_playing() or bool(self.circuit.levels & ~wires)
