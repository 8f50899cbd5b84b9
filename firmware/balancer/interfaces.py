"""What a converter and a measuring front end provide. For type checking only; never on a board."""

from array import array
from typing import Protocol

from balancer.calibration import Calibration
from balancer.faults import Latch
from balancer.readings import Readings


class Scanner(Protocol):
    failed_cell: int

    def scan(self, readings: Readings) -> int:
        """Fill in the readings and return 0, or return a fault code and set `failed_cell`."""


class Sensors(Scanner, Protocol):
    cumulative: bool
    codes: array[int]
    calibration: Calibration


class Converter(Protocol):
    aux_names: tuple[str, ...]  # of Readings.aux
    extra_names: tuple[str, ...]
    extras: array[int]  # sent with each telemetry frame
    flow: bytearray  # RESTS, GIVES or TAKES for each cell
    probes: list[tuple[int, tuple[str, ...]]]  # first GPIO and pin names of each group worth capturing
    feedback: list[tuple[int, int]]  # for bench mode: a gate that starts each cycle, and the first comparator
    running: bool
    settled: bool  # running, and past its soft start

    def check(self, readings: Readings, latch: Latch) -> None:
        """Called on every tick, to latch the converter's own faults."""

    def run(self, readings: Readings) -> None:
        """Start, or keep going for another tick."""

    def pause(self) -> None:
        """Stop at the end of a whole cycle."""

    def off(self) -> None:
        """Stop now."""
