"""Fault codes, and the list of latched faults."""

from array import array

from balancer.native import const

# These numbers are part of the link protocol and of the stored history: only ever append.
OVERVOLTAGE = const(1)
UNDERVOLTAGE = const(2)
OVERTEMPERATURE = const(3)
UNDERTEMPERATURE = const(4)
OPEN_WIRE = const(5)
SENSOR_SILENT = const(6)
SENSOR_CORRUPT = const(7)
COMPARATORS = const(8)
NO_EFFECT = const(9)
FAULT_INPUT = const(10)
WATCHDOG = const(11)
LATE_TICK = const(12)
STORE_CORRUPT = const(13)
CRASH = const(14)
OVERCURRENT = const(15)
SYNC_LOST = const(16)
DC_OFFSET = const(17)
AUX_VOLTAGE = const(18)

BOARD = const(0)  # in place of a cell number, which counts from 1
MAX_FAULTS = const(32)


class Latch:
    """Faults in the order they came, each as code << 8 | cell."""

    def __init__(self) -> None:
        self.entries = array("H", [0] * MAX_FAULTS)
        self.count = 0

    def add(self, code: int, cell: int) -> None:
        entry = code << 8 | cell
        for index in range(self.count):
            if self.entries[index] == entry:
                return
        if self.count < MAX_FAULTS:
            self.entries[self.count] = entry
            self.count += 1

    def clear(self) -> None:
        self.count = 0
