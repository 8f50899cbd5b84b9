# mypy: disable-error-code="name-defined, call-overload, arg-type, call-arg, no-untyped-call"
# ruff: noqa: F821
"""The PIO programs of a flyback node. With Feed's two words they fill PIO0.

flyback_node_table.py has the timing diagram and the word layout.
"""

import rp2

from balancer.gates.flyback_node_table import SYNC_HIGH_CLOCKS, WINDOW_CLOCKS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def arm(program: "Any") -> int:
    """The instruction that lets the source go, once its program is in PIO0."""
    return int(program[1]) + 2


def make_programs(sync_gpio: int) -> "tuple[Any, Any]":
    """For every node's gate, and for the source's SYNC."""
    more_looks, hold = WINDOW_CLOCKS, SYNC_HIGH_CLOCKS - 3  # a program sees no global names

    @rp2.asm_pio(out_init=rp2.PIO.OUT_LOW, out_shiftdir=rp2.PIO.SHIFT_RIGHT)
    def gate() -> None:
        # fmt: off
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
        push(noblock)
        label("stopped")
        jmp("stopped")
        # fmt: on

    @rp2.asm_pio(set_init=rp2.PIO.OUT_HIGH, out_shiftdir=rp2.PIO.SHIFT_LEFT, autopull=True, pull_thresh=16)
    def source() -> None:
        # fmt: off
        set(pins, 1)                # a stop is restart(), since a line frozen low would mean a fault
        label("stopped")
        jmp("stopped")
        wrap_target()
        out(null, 16)               # each takes a whole word; when it runs dry, the line rests
        out(x, 16)
        set(pins, 0)                # low for 2 + X
        label("low")
        jmp(x_dec, "low")
        set(pins, 1).delay(hold)    # high for 3 + the delay
        wrap()
        # fmt: on

    return gate, source
