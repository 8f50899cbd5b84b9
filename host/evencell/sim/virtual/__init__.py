"""The virtual board: the MicroPython unix interpreter with models of an RP2040's or an STM32's peripherals."""
