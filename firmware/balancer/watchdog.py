"""The RP2040's watchdog, with what machine.WDT lacks: stopping it, knowing that it bit, and its scratch registers."""

from machine import WDT, mem32

from balancer.native import const

TIMEOUT_MS = const(1500)  # longer than erasing a flash block can take

_CTRL_CLEAR = const(0x40058000 + 0x3000)  # through the atomic bit-clear alias
_ENABLE = const(1 << 30)
# machine.reset() also goes through the watchdog, so the reset cause cannot tell a hang from it.
# A scratch register keeps its value over a watchdog reset and loses it with the power.
_SCRATCH0 = const(0x4005800C)
_ARMED = const(0x0E7E9CE1)
_SCRATCH1 = const(0x40058010)
_KEPT = const(0x0E7E0000)


def has_bitten() -> bool:
    return bool(mem32[_SCRATCH0] == _ARMED)


def keep_fault(entry: int) -> None:
    """A latched fault, or 0. It outlives every kind of reset, but not the power."""
    mem32[_SCRATCH1] = _KEPT | entry


def kept_fault() -> int:
    value = mem32[_SCRATCH1]
    return value & 0xFFFF if value >> 16 == _KEPT >> 16 else 0


def arm() -> WDT:
    mem32[_SCRATCH0] = _ARMED
    return WDT(timeout=TIMEOUT_MS)


def disarm() -> None:
    mem32[_CTRL_CLEAR] = _ENABLE
    mem32[_SCRATCH0] = 0
