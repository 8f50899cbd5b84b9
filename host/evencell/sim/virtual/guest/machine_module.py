"""`machine`, as far as the firmware uses it. Its refusals follow ports/rp2 of MicroPython 1.25."""

from struct import unpack_from

import buses
import channel
import interrupts
import messages as m
from channel import CLOCK_HZ

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_WATCHDOG_CTRL_CLEAR = 0x4005B000
_WATCHDOG_ENABLE = 1 << 30
_USB_FRAME_NUMBER = 0x50110048
_WATCHDOG_SCRATCH = 0x4005800C
_SIO = bytes([m.SIO])

board_id = b""
wire_gpios: "list[int]" = []  # too fast for a reading to be reused
_edge_handlers: "dict[int, Any]" = {}


def unique_id() -> bytes:
    return board_id


def freq(frequency_hz: "int | None" = None) -> int:
    if frequency_hz not in (None, CLOCK_HZ):
        raise ValueError("cannot change frequency")
    return CLOCK_HZ


def reset() -> None:
    channel.call(m.RESET, 1)


def soft_reset() -> None:
    raise SystemExit


class Pin:
    IN, OUT = 0, 1
    PULL_UP, PULL_DOWN = 1, 2
    IRQ_RISING = 8

    def __init__(
        self, gpio: int, mode: "int | None" = None, pull: "int | None" = None, value: object = None
    ) -> None:
        if not isinstance(gpio, int) or not 0 <= gpio < 30:
            raise ValueError("invalid pin")
        self.gpio = gpio
        self._selects = buses.selected_by.get(gpio)
        if mode is not None or pull is not None:
            self.init(mode, pull, value)

    def init(self, mode: "int | None" = None, pull: "int | None" = None, value: object = None) -> None:
        mask = 1 << self.gpio
        if mode == Pin.OUT and value is not None:
            self.value(value)
        if mode is not None:
            channel.post(m.PIN_ENABLES, mask, mask if mode == Pin.OUT else 0, _SIO)
            channel.post(m.PIN_SELECT, mask, m.SIO)
        channel.post(m.PIN_PULL_UP, mask, mask if pull == Pin.PULL_UP else 0)

    def value(self, level: object = None) -> "int | None":
        if level is None:
            return int(
                unpack_from("<I", channel.status(self.gpio in wire_gpios), m.STATUS_PINS)[0] >> self.gpio & 1
            )
        if self._selects:
            buses.drive_chip_select(self._selects, level)
        else:
            channel.post(m.PIN_LEVELS, 1 << self.gpio, bool(level) << self.gpio, _SIO)
        return None

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)

    def irq(self, handler: "Any", trigger: int, hard: bool) -> None:
        if trigger != Pin.IRQ_RISING or not hard:
            raise ValueError("the virtual board has only hard interrupts, on the rising edges of a PWM")
        _edge_handlers[self.gpio] = lambda: handler(self)


class PWM:
    """It only paces its own pin's interrupt: the circuit does not see its edges."""

    def __init__(self, pin: Pin, *, freq: int, duty_u16: int) -> None:
        channel.post(m.PIN_SELECT, 1 << pin.gpio, -1)
        self._gpio, self._period_clocks = pin.gpio, CLOCK_HZ // freq
        self.duty_u16(duty_u16)

    def duty_u16(self, duty: int) -> None:
        interrupts.every(self._period_clocks, _edge_handlers.get(self._gpio) if 0 < duty < 65535 else None)


class I2C(buses.I2C):
    def __init__(self, bus: int, *, sda: Pin, scl: Pin, freq: int = 400_000, timeout: int = 50_000) -> None:
        if bus not in (0, 1):
            raise ValueError(f"I2C({bus}) doesn't exist")
        if scl.gpio & 3 != 2 * bus + 1:
            raise ValueError("bad SCL pin")
        if sda.gpio & 3 != 2 * bus:
            raise ValueError("bad SDA pin")
        channel.post(m.PIN_SELECT, 1 << sda.gpio | 1 << scl.gpio, -1)
        self.attach(sda.gpio, scl.gpio, freq)


class SPI(buses.SPI):
    def __init__(
        self, bus: int, baudrate: int, *, sck: Pin, mosi: Pin, miso: Pin, polarity: int = 0, phase: int = 0
    ) -> None:
        if bus not in (0, 1):
            raise ValueError(f"SPI({bus}) doesn't exist")
        for pin, role, name in ((sck, 2, "SCK"), (mosi, 3, "MOSI"), (miso, 0, "MISO")):
            if pin.gpio & 11 != bus << 3 | role:
                raise ValueError(f"bad {name} pin")
        channel.post(m.PIN_SELECT, 1 << sck.gpio | 1 << mosi.gpio | 1 << miso.gpio, -1)
        self.attach((sck.gpio, mosi.gpio, miso.gpio), baudrate, polarity == phase)


class WDT:
    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        if timeout > 8388:
            raise ValueError("timeout exceeds 8388")
        self._timeout_ms = timeout
        WDT.enabled = True
        self.feed()

    enabled = False

    def feed(self) -> None:
        if WDT.enabled:
            channel.post_routine(m.WATCHDOG_LOAD, self._timeout_ms)


class _Registers:
    """The watchdog's registers and the USB frame number. Any other address is an error, not a silent zero."""

    @staticmethod
    def _scratch_index(address: int) -> int:
        if not 0 <= address - _WATCHDOG_SCRATCH < 32:
            raise ValueError(f"the virtual board has no register at {address:#x}")
        return (address - _WATCHDOG_SCRATCH) // 4

    def __getitem__(self, address: int) -> int:
        if address == _USB_FRAME_NUMBER:
            return 0 if channel.room < 0 else channel.clock // channel.CLOCKS_PER_MS & 0x7FF
        return channel.call(m.SCRATCH_READ, self._scratch_index(address))

    def __setitem__(self, address: int, value: int) -> None:
        if address != _WATCHDOG_CTRL_CLEAR:
            channel.post(m.SCRATCH_WRITE, self._scratch_index(address), value)
        elif value & _WATCHDOG_ENABLE:
            WDT.enabled = False
            channel.post(m.WATCHDOG_LOAD, 0)


mem32 = _Registers()
