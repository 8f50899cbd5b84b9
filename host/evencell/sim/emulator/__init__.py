"""The official MicroPython image on an emulated RP2040."""
