"""The RP2040's DMA, for word transfers between memory, PIO FIFOs and its own registers (datasheet 2.5)."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from evencell.errors import BoardError
from evencell.sim.virtual.guest.messages import DMA_BASE, PIO_BASES, RX_FIFO, SRAM_BASE, SRAM_BYTES, TX_FIFO
from evencell.sim.virtual.pio import StateMachine

_WORD = struct.Struct("<I")
_UNPACED = 0x3F
INCREMENTS_AND_RING, _INCREMENTS_READ, INCREMENTS_WRITE = 0x3F0, 0x10, 0x20
# The four aliases of a channel's registers; writing the last of each four starts the channel.
_REGISTERS = (
    *("read", "write", "reload", "ctrl"),
    *("ctrl", "read", "write", "reload"),
    *("ctrl", "reload", "read", "write"),
    *("ctrl", "write", "reload", "read"),
)
READ_TRIGGER = 0x3C


@dataclass
class Channel:
    index: int
    read: int = 0
    write: int = 0
    reload: int = 0
    ctrl: int = 0
    count: int = 0
    busy: bool = False
    held: bool = False  # busy, but waiting for the fast-forward's decision
    feeds: StateMachine | None = None  # if all it does is copy consecutive words of SRAM to that machine

    @property
    def chain_to(self) -> int:
        return self.ctrl >> 11 & 15

    @property
    def request(self) -> int:
        return self.ctrl >> 15 & 63


class Dma:
    def __init__(self, machines: list[StateMachine]) -> None:
        self.sram = bytearray(SRAM_BYTES)
        self.channels = [Channel(index) for index in range(12)]
        self.hold: Callable[[int, Channel], bool] = lambda clock, channel: False
        self._machines = machines
        self._paced_by: list[list[Channel]] = [[] for _ in machines]
        self._fifos = {
            base + fifo + 4 * number: machines[4 * block + number]
            for block, base in enumerate(PIO_BASES)
            for fifo in (TX_FIFO, RX_FIFO)
            for number in range(4)
        }

    def machine_number(self, channel: Channel) -> int | None:
        """DREQ 0-3 and 4-7 are PIO0's TX and RX; 8-15 are PIO1's."""
        request = channel.request
        return (request >> 3) * 4 + (request & 3) if request < 16 else None

    def write_register(self, clock: int, offset: int, value: int) -> None:
        channel, register = self.channels[offset >> 6], offset >> 2 & 15
        setattr(channel, _REGISTERS[register], value)
        channel.feeds = None
        if register & 3 == 3 and value:  # a null trigger starts nothing
            self.start(clock, channel)

    def start(self, clock: int, channel: Channel) -> None:
        if channel.busy or not channel.ctrl & 1 or not channel.reload:
            return
        number = self.machine_number(channel)
        if (
            channel.ctrl >> 2 & 3 != 2
            or channel.ctrl >> 22 & 3
            or (number is None and channel.request != _UNPACED)
        ):
            raise BoardError("The virtual board's DMA moves only whole words, unpaced or paced by PIO.")
        channel.busy, channel.count = True, channel.reload
        if number is not None and channel not in self._paced_by[number]:
            self._paced_by[number].append(channel)
        channel.feeds = self._plainly_fed(channel)
        channel.held = self.hold(clock, channel)
        self.pump(clock, channel)

    def _plainly_fed(self, channel: Channel) -> StateMachine | None:
        number, machine = self.machine_number(channel), self._fifos.get(channel.write)
        plain = (
            number is not None
            and machine is self._machines[number]
            and not channel.request & 4
            and channel.ctrl & INCREMENTS_AND_RING == _INCREMENTS_READ
            and 0 <= channel.read - SRAM_BASE <= SRAM_BYTES - 4 * channel.count
        )
        return machine if plain else None

    def serve(self, number: int, clock: int) -> None:
        """The machine has just used a FIFO. Mostly that leaves room for one more word of a table."""
        for channel in self._paced_by[number]:
            if channel.held or not channel.busy:
                continue
            machine = channel.feeds
            if machine and channel.count > 1 and len(machine.tx) == machine.tx_depth - 1:
                machine.tx.append(_WORD.unpack_from(self.sram, channel.read - SRAM_BASE)[0])
                channel.read += 4
                channel.count -= 1
            else:
                self.pump(clock, channel)

    def pump(self, clock: int, channel: Channel) -> None:
        while channel.busy and not channel.held and channel.count:
            ctrl = channel.ctrl
            request = ctrl >> 15 & 63
            if request < 16:
                machine = self._machines[(request >> 3) * 4 + (request & 3)]
                if not (machine.rx if request & 4 else len(machine.tx) < machine.tx_depth):
                    return
            source, target = channel.read, channel.write
            ring_mask = (1 << (ctrl >> 6 & 15)) - 1 or -1
            if ctrl & 16:
                mask = -1 if ctrl & 1024 else ring_mask
                channel.read = source & ~mask | source + 4 & mask
            if ctrl & 32:
                mask = ring_mask if ctrl & 1024 else -1
                channel.write = target & ~mask | target + 4 & mask
            channel.count -= 1
            last = not channel.count
            channel.busy = not last
            self._store(clock, target, self._load(clock, source))
            if last:
                self.chain(clock, channel)

    def chain(self, clock: int, channel: Channel) -> None:
        if channel.chain_to != channel.index:
            self.start(clock, self.channels[channel.chain_to])

    def _load(self, clock: int, address: int) -> int:
        if machine := self._fifos.get(address):
            machine.wake(clock + 1)
            return machine.rx.popleft() if machine.rx else 0
        return int(_WORD.unpack_from(self.sram, self._sram_offset(address))[0])

    def _store(self, clock: int, address: int, value: int) -> None:
        if machine := self._fifos.get(address):
            if len(machine.tx) < machine.tx_depth:
                machine.tx.append(value)
            machine.wake(clock + 1)
        elif 0 <= address - DMA_BASE < 0x40 * len(self.channels):
            self.write_register(clock, address - DMA_BASE, value)
        else:
            _WORD.pack_into(self.sram, self._sram_offset(address), value)

    @staticmethod
    def _sram_offset(address: int) -> int:
        if not 0 <= address - SRAM_BASE <= SRAM_BYTES - 4:
            raise BoardError(
                f"The firmware sent the DMA to {address:#010x}, where the virtual board has nothing."
            )
        return address - SRAM_BASE
