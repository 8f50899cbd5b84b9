"""`time`, in board time, with the rp2 port's 30-bit tick counters."""

from time import gmtime, localtime, mktime  # noqa: F401 - unchanged

import channel
from channel import CLOCKS_PER_MS, CLOCKS_PER_US

_TICKS_MASK = (1 << 30) - 1
_TICKS_HALF = 1 << 29
_BOOT_TIME_S = 1_609_459_200  # the port starts its calendar at 2021-01-01

offset_ms = 0


def ticks_ms() -> int:
    channel.spend(CLOCKS_PER_US)
    return (channel.clock // CLOCKS_PER_MS + offset_ms) & _TICKS_MASK


def ticks_us() -> int:
    channel.spend(CLOCKS_PER_US)
    return (channel.clock // CLOCKS_PER_US + 1000 * offset_ms) & _TICKS_MASK


def ticks_add(ticks: int, delta: int) -> int:
    return (ticks + delta) & _TICKS_MASK


def ticks_diff(end: int, start: int) -> int:
    return ((end - start + _TICKS_HALF) & _TICKS_MASK) - _TICKS_HALF


def sleep_us(duration_us: int) -> None:
    channel.spend(max(duration_us, 0) * CLOCKS_PER_US)


def sleep_ms(duration_ms: int) -> None:
    # The port counts changes of its millisecond counter, so a sleep can be up to 1 ms short.
    channel.spend(max(duration_ms * CLOCKS_PER_MS - channel.clock % CLOCKS_PER_MS, 0))


def sleep(duration_s: float) -> None:
    sleep_ms(int(duration_s * 1000))


def time() -> int:
    return _BOOT_TIME_S + channel.clock // channel.CLOCK_HZ
