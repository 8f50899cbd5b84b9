# mypy: disable-error-code="name-defined, call-overload, arg-type, call-arg, no-untyped-call"
# ruff: noqa: F821
"""The PIO programs of a flyback node; together they fill PIO0. flyback_node_table.py has the diagram.

Both begin by making their pin safe and spinning. So a stop is restart(), which never freezes a gate on,
and only arm() lets them go.
"""

import rp2

from balancer.gates.flyback_node_table import SYNC_HIGH_CLOCKS, WINDOW_CLOCKS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def arm(program: "Any") -> int:
    """The instruction that jumps past the spin, once the program is in PIO0."""
    return int(program[1]) + 2


def make_programs(sync_gpio: int) -> "tuple[Any, Any]":
    """For every node's gate, and for the source's SYNC."""
    more_looks, hold = WINDOW_CLOCKS, SYNC_HIGH_CLOCKS - 4  # a program sees no global names

    @rp2.asm_pio(out_init=rp2.PIO.OUT_LOW, out_shiftdir=rp2.PIO.SHIFT_RIGHT)
    def gate() -> None:
        # fmt: off
        mov(pins, null)
        label("stopped")
        jmp("stopped")
        wait(0, gpio, sync_gpio)
        wait(1, gpio, sync_gpio)    # the first edge may come at any time
        label("edge")
        mov(osr, pins)              # 1
        out(x, 1)                   # 2
        jmp(x_dec, "tripped")       # 3     the fault input
        pull(block)                 # 4     both words while the gate is off
        out(x, 16)                  # 5
        out(y, 16)                  # 6
        pull(block)                 # 7
        label("lead")
        jmp(x_dec, "lead")          # 8 + X
        out(pins, 1)                # 9     the pulse lasts 2 + Y
        label("on")
        jmp(y_dec, "on")            # 10 + Y
        mov(pins, null)             # 11
        out(x, 15)                  # 12
        label("blank")
        jmp(x_dec, "blank")         # 13 + X
        jmp(pin, "resting")         # 14    already high: the burst is over, or an edge came early
        set(x, more_looks)          # 15
        label("look")
        jmp(pin, "edge")            # 16, and 2 for each look in vain
        jmp(x_dec, "look")
        push(noblock)               # lost
        label("tripped")
        push(noblock)
        label("resting")
        push(noblock)               # and wrap to the top
        # fmt: on

    @rp2.asm_pio(set_init=rp2.PIO.OUT_HIGH, out_shiftdir=rp2.PIO.SHIFT_LEFT)
    def source() -> None:
        # fmt: off
        set(pins, 1)
        label("stopped")
        jmp("stopped")
        wrap_target()
        pull(block)                 # when it runs dry, the line rests
        pull(block)
        out(x, 16)
        set(pins, 0)                # low for 2 + X
        label("low")
        jmp(x_dec, "low")
        set(pins, 1).delay(hold)    # high for 4 + the delay
        wrap()
        # fmt: on

    return gate, source
