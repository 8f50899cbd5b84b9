"""The virtual board: the MicroPython unix interpreter with a model of the RP2040's peripherals."""
