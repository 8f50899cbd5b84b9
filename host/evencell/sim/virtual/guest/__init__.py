"""Runs inside the MicroPython interpreter, and stands in for the modules of the rp2 port."""
