# mypy: disable-error-code="name-defined, call-overload, arg-type, call-arg"
# ruff: noqa: F821
"""The PIO program of a flyback ring. flyback_table.py has the timing diagram and the word layout."""

import rp2

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def flyback_program(bridges: int) -> "Any":
    @rp2.asm_pio(out_init=(rp2.PIO.OUT_LOW,) * bridges, out_shiftdir=rp2.PIO.SHIFT_RIGHT)
    def program() -> None:
        # A gate that freezes on lets its current rise without limit. So both words of a period are pulled
        # while the gates are off.
        # fmt: off
        wrap_target()
        pull(block)                 # 1
        out(x, 16)                  # 2
        out(y, 16)                  # 3
        pull(block)                 # 4
        jmp(pin, "trip")            # 5     the fault input
        out(pins, 8)                # P1 lasts 2 + X clocks
        label("first")
        jmp(x_dec, "first")
        out(pins, 8)                # P2 lasts 3 + Y
        mov(x, y)
        label("second")
        jmp(x_dec, "second")
        mov(pins, null)             # the rest lasts 3 + X, and the 5 above
        out(x, 16)
        label("rest")
        jmp(x_dec, "rest")
        wrap()
        label("trip")
        push(noblock)
        label("latched")
        jmp("latched")
        # fmt: on

    return program
