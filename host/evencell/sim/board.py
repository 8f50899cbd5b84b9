"""What the virtual board and the emulator have in common: they run only when asked to."""

from abc import ABC, abstractmethod

from evencell.sim.circuit import Circuit

# A simulated board's millisecond counter wraps this soon after power-on, in place of after 12 days.
TICKS_WRAP_AFTER_MS = 3000


class SimulatedBoard(ABC):
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.output = bytearray()  # from the USB serial port; the reader empties it
        self.input = bytearray()  # not yet taken by the board
        self.host_reads = True  # False: the port is open, but the host has stopped taking data
        self.plugged_in = True  # False: the cable is out or the laptop sleeps, but the board has power
        self.read_ahead_s = 0.0  # for speed, how far it may run on past the output that was waited for
        self.watchdog_resets = 0

    @property
    @abstractmethod
    def time_s(self) -> float: ...

    @abstractmethod
    def run(self, duration_s: float, until_output: bool = False) -> None: ...

    @abstractmethod
    def power_cycle(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...
