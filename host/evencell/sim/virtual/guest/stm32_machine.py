"""`machine` on an STM32, as far as the firmware uses it. Its refusals follow ports/stm32 of MicroPython 1.25."""

from struct import calcsize, unpack_from

import buses
import channel
import dma
import interrupts
import machine_module as shared
import messages as m
from machine_module import reset, soft_reset  # noqa: F401 - the same on both chips

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

SOFT_RESET, PWRON_RESET, HARD_RESET, WDT_RESET = (
    m.SOFT_RESET,
    m.POWER_ON_RESET,
    m.HARD_RESET,
    m.WATCHDOG_RESET,
)

_CLOCKS_HZ = (168_000_000, 168_000_000, 42_000_000, 84_000_000)
_SPI_PINS = {1: ("A5", "A7", "A6"), 2: ("B13", "B15", "B14")}  # SCK, MOSI and MISO, as on a pyboard
_I2C_PINS = {1: ("B7", "B6"), 2: ("B11", "B10")}
_PADS_AT = calcsize(m.STATUS_FORMAT)
_USB_DSTS = 0x50000808
_IWDG_PR = 0x40003004
_BACKUP_SRAM = 0x40024000
_BACKUP_KEYS = {0x40023830: 1 << 18, 0x40023840: 1 << 28, 0x40007000: 1 << 8}  # BKPSRAMEN, PWREN and DBP

lines: "dict[str, int]" = {}  # of the circuit, by the name of the pin that each is wired to
last_reset = PWRON_RESET


def unique_id() -> bytes:
    return shared.board_id + b"ST32"


def reset_cause() -> int:
    return last_reset


def freq(*clocks_hz: int) -> "tuple[int, ...]":
    if clocks_hz != _CLOCKS_HZ[: len(clocks_hz)]:
        raise ValueError("invalid freq")
    return _CLOCKS_HZ


def disable_irq() -> int:
    """No interrupt cuts into a register's read here anyway."""
    return 1


def enable_irq(state: int) -> None:
    dma.update_mirror()


def sleep_us(duration_us: int) -> None:
    """For `time`: the DMA reads on meanwhile, so it must see what has been written."""
    dma.update_mirror()
    channel.spend(max(duration_us, 0) * channel.CLOCKS_PER_US)


def _pad(name: str) -> int:
    if not isinstance(name, str):
        raise TypeError("can't convert 'int' object to str implicitly")
    if name[:1] not in tuple("ABCDE") or name[1:] not in [str(number) for number in range(16)]:
        raise ValueError(f"Pin({name}) doesn't exist")
    return 16 * "ABCDE".index(name[0]) + int(name[1:])


class _CpuPins:
    def __getattr__(self, name: str) -> "Pin":
        return Pin(name)


class Pin:
    IN, OUT, ALT = 0, m.PAD_OUTPUT, m.PAD_ALTERNATE
    PULL_UP, PULL_DOWN = m.PAD_PULL_UP, 2
    cpu = _CpuPins()

    def __init__(self, name: str, *settings: "Any", **named: "Any") -> None:
        self._pad = _pad(name)
        self._selects = buses.selected_by.get(lines.get(name, -1))
        if settings or named:
            self.init(*settings, **named)

    def init(self, mode: int, pull: "int | None" = None, *, value: object = None, alt: int = -1) -> None:
        if mode == Pin.ALT and not 0 <= alt < 16:
            raise ValueError(f"invalid pin af: {alt}")
        if value is not None:
            self.value(value)
        channel.post(m.PAD_CONFIGURE, self._pad, 0, bytes([mode, pull or 0, max(alt, 0)]))

    def value(self, level: object = None) -> "int | None":
        if level is None:
            return channel.status()[_PADS_AT + self._pad // 8] >> self._pad % 8 & 1
        if self._selects:
            buses.drive_chip_select(self._selects, level)
        else:
            channel.post(m.PAD_CONFIGURE, self._pad, bool(level))
        return None

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)


def _claim_bus(kind: str, bus: int, pins: "dict[int, Any]", function: int) -> "tuple[int, ...]":
    """Its lines. A pin that is wired to nothing gets a number that no chip has."""
    if bus not in pins:
        raise ValueError(f"{kind}({bus}) doesn't exist")
    for name in pins[bus]:
        Pin(name, Pin.ALT, Pin.PULL_UP, alt=function)
    return tuple(lines.get(name, 255) for name in pins[bus])


class I2C(buses.I2C):
    def __init__(self, bus: int, *, freq: int = 400_000, timeout: int = 50_000) -> None:
        sda, scl = _claim_bus("I2C", bus, _I2C_PINS, 4)
        self.attach(sda, scl, freq)


class SPI(buses.SPI):
    def __init__(self, bus: int, baudrate: int = 500_000, *, polarity: int = 0, phase: int = 0) -> None:
        gpios, source_hz, divider = _claim_bus("SPI", bus, _SPI_PINS, 5), _CLOCKS_HZ[4 - bus], 2
        while divider < 256 and source_hz > baudrate * divider:
            divider *= 2
        self.attach(gpios, source_hz // divider, polarity == phase)


class WDT:
    """Once started, it runs until the chip resets."""

    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        prescaler = 0
        while prescaler < 6 and timeout >> prescaler >= 512:
            prescaler += 1
        if not 0 < 8 * (timeout >> prescaler) <= 0xFFF:
            raise ValueError("WDT timeout too long" if timeout > 0 else "WDT timeout too short")
        channel.post(m.REGISTER_WRITE, _IWDG_PR, prescaler)
        WDT.timeout_ms = timeout
        self.feed()

    timeout_ms = 0

    def feed(self) -> None:
        channel.post_routine(m.WATCHDOG_LOAD, WDT.timeout_ms)


class Timer:
    """A soft timer. It takes the place of any other periodic interrupt."""

    def __init__(self, id: int, *, period: int, callback: "Any") -> None:
        if id != -1:
            raise ValueError("Timer doesn't exist")
        interrupts.every(period * channel.CLOCKS_PER_MS, lambda: callback(self))

    def deinit(self) -> None:
        interrupts.every(0, None)


class _Registers:
    def __init__(self) -> None:
        self._last_write = (0, 0)
        self._keys: dict[int, int] = {}

    def _backup_word(self, address: int) -> int:
        if not all(self._keys.get(at, 0) & bit for at, bit in _BACKUP_KEYS.items()):
            raise OSError("the backup SRAM has no clock, or is write-protected")
        return (address - _BACKUP_SRAM) // 4

    def __getitem__(self, address: int) -> int:
        if address in m.STATUS_REGISTERS:
            return unpack_from(m.STATUS_FORMAT, channel.status())[m.STATUS_REGISTERS.index(address)]
        if address == _USB_DSTS:
            return 0 if channel.room < 0 else (channel.clock // channel.CLOCKS_PER_MS & 0x7FF) << 8
        if 0 <= address - _BACKUP_SRAM < 32:
            return channel.call(m.SCRATCH_READ, self._backup_word(address))
        dma.update_mirror()
        return channel.call(m.REGISTER_READ, address)

    def __setitem__(self, address: int, value: int) -> None:
        if 0 <= address - _BACKUP_SRAM < 32:
            channel.post(m.SCRATCH_WRITE, self._backup_word(address), value)
            return
        if address in _BACKUP_KEYS:
            self._keys[address] = value
        # The same write again, as when a lease is renewed, leaves the hardware doing what it was.
        repeated, self._last_write = self._last_write == (address, value), (address, value)
        dma.update_mirror()
        (channel.post_routine if repeated else channel.post)(m.REGISTER_WRITE, address, value & 0xFFFFFFFF)


mem32 = _Registers()
