# mypy: disable-error-code="name-defined, call-overload, arg-type, no-untyped-call"
# ruff: noqa: F821
"""All of the slave that is particular to the RP2040: the leased enable, the loops' interrupt and their bus.

ENABLE is high only while DMA feeds the program words with their lowest bit set. The lease ends in a table of
zeros, so a hung CPU disables the links. Each word lasts 50 us, and the fault input is read once in each.
"""

import rp2
from machine import PWM, SPI, Pin

from balancer.control.slave import LOOP_HZ
from balancer.gates.driver import PioDriver
from balancer.gates.feed import off_program
from balancer.gates.timing import LEASE_MS
from balancer.native import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_WORD_CLOCKS = const(6250)
_OWN_CLOCKS = const(5)
_TABLE_WORDS = const(20)
_SPI_HZ = const(8_000_000)  # a sixth of the peripheral clock, and the least that the ADC is specified for
_HALF_DUTY = const(32768)


@rp2.asm_pio(out_init=rp2.PIO.OUT_LOW, out_shiftdir=rp2.PIO.SHIFT_RIGHT)
def enable_program() -> None:
    # fmt: off
    wrap_target()
    pull(block)                 # 1
    jmp(pin, "trip")            # 2     the fault input
    out(pins, 1)                # 3
    out(x, 31)                  # 4
    label("hold")
    jmp(x_dec, "hold")          # 5, plus the delay
    wrap()
    label("trip")
    mov(pins, null)
    push(noblock)
    label("latched")
    jmp("latched")
    # fmt: on


class LinkHardware:
    """`step` is called from a hard interrupt at LOOP_HZ while pace() is on, and must not allocate."""

    def __init__(self, config: "dict[str, Any]", step: "Callable[[Any], object]") -> None:
        gates = config["gates"]
        self.select_adc = Pin(gates["adc_cs_gpio"], Pin.OUT, value=1)
        self.select_dac = Pin(gates["dac_cs_gpio"], Pin.OUT, value=1)
        miso = Pin(gates["miso_gpio"], Pin.IN, Pin.PULL_UP)
        sck, mosi = Pin(gates["sck_gpio"]), Pin(gates["mosi_gpio"])
        self.spi = SPI(
            gates["sck_gpio"] >> 3 & 1, _SPI_HZ, polarity=0, phase=0, sck=sck, mosi=mosi, miso=miso
        )

        # MicroPython 1.25's timers wait for the interpreter, and so for the whole of a viper tick. A pin's
        # interrupt does not, so a PWM output interrupts on its own edges.
        pace = Pin(gates["pace_gpio"])
        pace.irq(step, Pin.IRQ_RISING, hard=True)
        self._pace = PWM(pace, freq=LOOP_HZ, duty_u16=0)

        self.enable = PioDriver(
            enable_program,
            gates["enable_gpio"],
            gates["fault_gpio"],
            table_words=_TABLE_WORDS,
            table_clocks=_TABLE_WORDS * _WORD_CLOCKS,
            lease_ms=LEASE_MS - 1,
            closing=True,
        )
        table = self.enable.next_table()
        for word in range(_TABLE_WORDS):
            table[word] = (_WORD_CLOCKS - _OWN_CLOCKS) << 1 | 1

    def pace(self, on: bool) -> None:
        """After it goes off, one more interrupt may come."""
        self._pace.duty_u16(_HALF_DUTY if on else 0)

    def disable(self) -> None:
        """At once. The interrupt may call this; enable.stop() must still follow."""
        self.enable.execute(off_program[1])  # a plain jump is its own address
