# mypy: disable-error-code="name-defined, call-overload, arg-type"
# ruff: noqa: F821
"""The PIO program of one ZCS module. zcs_table.py has the timing diagram and the word layout."""

import rp2


@rp2.asm_pio(out_init=(rp2.PIO.OUT_LOW,) * 6, out_shiftdir=rp2.PIO.SHIFT_RIGHT)
def zcs_program() -> None:
    # Y is the last reading: 0 no current, 1 the cell gives, 2 it takes. The numbers are clocks:
    # on every path the gates change at 7, and a step lasts 12 plus its delay (17 if it reads).
    # fmt: off
    wrap_target()
    label("step")
    pull(block)                 # 1
    jmp(pin, "trip")            # 2     the fault input
    jmp(not_y, "zero")          # 3
    set(x, 1)                   # 4
    jmp(x_not_y, "takes")       # 5
    out(null, 6)                # 6     gives
    out(pins, 12)               # 7     only the low six bits reach pins
    jmp("read")                 # 8
    label("zero")
    nop().delay(2)              # 4-6
    out(pins, 18)               # 7
    jmp("read")                 # 8
    label("takes")
    out(null, 12)               # 6
    out(pins, 6).delay(1)       # 7-8
    label("read")
    out(x, 1)                   # 9
    jmp(not_x, "delay")         # 10
    mov(isr, null)              # +1
    in_(pins, 2)                # +2
    mov(y, isr)                 # +3
    set(x, 3)                   # +4
    jmp(x_not_y, "delay")       # +5
    mov(isr, pins)              #       both high: the pins tell Python which cell was served
    label("trip")
    mov(pins, null)
    push(noblock)
    label("latched")
    jmp("latched")
    label("delay")
    out(x, 13)                  # 11
    label("wait")
    jmp(x_dec, "wait")          # 12
    wrap()
    # fmt: on
