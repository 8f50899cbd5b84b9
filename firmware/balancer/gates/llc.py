# mypy: disable-error-code="name-defined, call-overload, arg-type, no-untyped-call"
# ruff: noqa: F821
"""The PIO program of the LLC equalizer. llc_table.py has the timing diagram and the word layout."""

import rp2


@rp2.asm_pio(
    out_init=(rp2.PIO.OUT_LOW,) * 2, set_init=(rp2.PIO.OUT_LOW,) * 2, out_shiftdir=rp2.PIO.SHIFT_RIGHT
)
def llc_program() -> None:
    # The levels are part of the program and the table holds only delays, so no word can turn both gates on.
    # The numbers are clocks: a pulse lasts 2 plus its delay, and a gap 8 plus its delay.
    # fmt: off
    set(y, 1)                   #       Python clears Y to make this pulse the last
    wrap_target()
    pull(block)                 # gap 4
    out(isr, 16)                # gap 5     ISR keeps the pulse's delay, and OSR the gap's
    jmp(pin, "trip")            # gap 6     the fault input
    jmp(not_y, "latched")       # gap 7
    mov(x, isr)                 # gap 8
    set(pins, 1)                # pulse 1   PWM+
    label("plus")
    jmp(x_dec, "plus")          # pulse 2
    set(pins, 0)                # gap 1
    mov(x, osr)                 # gap 2
    label("after_plus")
    jmp(x_dec, "after_plus")    # gap 3
    nop().delay(1)              # gap 4-5
    jmp(pin, "trip")            # gap 6
    jmp(not_y, "latched")       # gap 7
    mov(x, isr)                 # gap 8
    set(pins, 2)                # pulse 1   PWM-
    label("minus")
    jmp(x_dec, "minus")         # pulse 2
    set(pins, 0)                # gap 1
    mov(x, osr)                 # gap 2
    label("after_minus")
    jmp(x_dec, "after_minus")   # gap 3
    wrap()
    label("trip")
    push(noblock)
    label("latched")
    jmp("latched")
    # fmt: on
