"""What a board says about itself and its cells."""

from dataclasses import dataclass, field
from typing import Literal

Flow = Literal["gives", "takes", "rests"]


@dataclass(frozen=True)
class Description:
    """Everything a view needs, so that monitoring takes no profile."""

    board: str
    converter: str
    chemistry: str
    cell_count: int
    firmware: str
    serial: str
    bench: bool
    tick_ms: int
    settings: dict[str, int]  # overvoltage_mv, undervoltage_mv, start_spread_mv, stop_spread_mv, ...
    extras: tuple[str, ...]  # names of the converter's own readings, such as bus_mv
    modes: tuple[str, ...] = ()  # what a cell can be doing in the converter's terms; ~ marks an estimate


@dataclass(frozen=True)
class Fault:
    name: str
    cell: int | None  # counted from 1 at the pack's negative end; None for the whole board
    message: str


@dataclass(frozen=True)
class Sample:
    seq: int
    time_s: float  # since the board started
    state: str  # boot, idle, balancing, fault or maintenance
    cell_v: tuple[float, ...]
    flow: tuple[Flow, ...]  # estimated from the voltages
    faults: tuple[Fault, ...]
    temperature_c: float | None
    valid: bool = True  # False while the sensors give no reading; cell_v is then the last good one
    gates_on: bool = False
    stopped: bool = False  # by the stop command
    forced: bool = False
    injected: bool = False
    bench: bool = False
    dropped: int = 0  # frames that the board had no room to send
    extras: dict[str, int] = field(default_factory=dict)
    mode: tuple[str, ...] = ()  # for each cell, if the converter has modes
    mode_is_estimate: bool = False  # worked out from the voltages, and neither measured nor commanded

    @property
    def spread_v(self) -> float:
        return max(self.cell_v) - min(self.cell_v)
