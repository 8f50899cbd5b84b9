# mypy: disable-error-code="name-defined, call-overload, arg-type"
# ruff: noqa: F821
"""The PIO program of the dual-cell link. dual_cell_table.py has the timing diagram and the word layout."""

import rp2

JUMP_TO_STOP = 13  # a plain jump is its own address


@rp2.asm_pio(out_init=(rp2.PIO.OUT_LOW,) * 4, out_shiftdir=rp2.PIO.SHIFT_RIGHT, autopull=True)
def dual_cell_program() -> None:
    # The two bridges' edges pass through each other as the phase shift changes, so a step can last any
    # number of clocks from 0 up. Each counted step jumps to the entry that suits the step after it.
    # fmt: off
    jmp(pin, "trip")            # address 0: the fault input, once a period
    jmp("counted")
    out(null, 32)               # 2: a step of no length
    jmp("counted")
    out(pins, 32).delay(1)      # 4: three clocks
    jmp("counted")
    out(pins, 32)               # 6: two clocks
    jmp("counted")
    out(pins, 32)               # 8: one clock
    label("counted")
    out(pins, 4)                # 9: four clocks and the count
    out(x, 23)
    label("wait")
    jmp(x_dec, "wait")
    out(pc, 5)
    mov(pins, null)             # 13: the CPU jumps here to stop
    jmp("latched")
    # The table holds absolute addresses, and only a program that fills the memory is sure to load at 0.
    for _ in range(14):
        jmp("trip")
    label("trip")
    mov(pins, null)
    push(noblock)
    label("latched")
    jmp("latched")
    # fmt: on
