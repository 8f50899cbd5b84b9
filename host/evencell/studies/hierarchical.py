"""A virtual system in mid-balance: its true currents, and harm to do to it."""

from collections.abc import Callable, Iterable
from typing import Any

from balancer.can import messages
from evencell.device.board import Board
from evencell.device.ports import Port
from evencell.sim.can.alone import controller
from evencell.sim.can.frame import Frame
from evencell.sim.virtual.system import System
from evencell.studies.runs import stages_of

NO_CURRENT_A = 0.1
WINDOW_S = 0.04  # longer than a slave's pause


def lose(_: Frame) -> list[Frame]:
    return []


def corrupt(frame: Frame) -> list[Frame]:
    """Past CAN's own CRC, as a fault on the SPI wires would."""
    return [frame._replace(data=bytes([frame.data[0] ^ 0x80]) + frame.data[1:])]


def repeat_first() -> Callable[[Frame], list[Frame]]:
    first: dict[int, Frame] = {}
    return lambda frame: [first.setdefault(frame.identifier, frame)]


class String:
    def __init__(self, port: Port) -> None:
        assert isinstance(port.simulation, System)
        self.port, self.system, self.master = port, port.simulation, Board(port)
        self.bus = controller(self.system.circuit).bus
        self.packs: list[Any] = [vars(stage)["pack"] for stage in stages_of(port)[1:]]

    def run(self, duration_s: float) -> "String":
        self.system.run(duration_s)
        self.system.output.clear()
        return self

    def tamper(self, pack: int, change: Callable[[Frame], Iterable[Frame]]) -> None:
        """With all frames to and from this pack, counted from 1."""
        own = {message[0] for message in messages.references(pack - 1) + messages.reports(pack - 1)}
        self.bus.tampers = lambda frame: change(frame) if frame.identifier in own else [frame]

    def currents_a(self, duration_s: float = WINDOW_S) -> tuple[list[list[float]], list[float]]:
        """What the links take from each cell of each pack, and each port's current."""
        before, began_s = [list(stage.charge_c) for stage in stages_of(self.port)], self.port.now_s()
        self.run(duration_s)
        duration_s = self.port.now_s() - began_s
        ports, *packs = (
            [(now - then) / duration_s for now, then in zip(stage.charge_c, earlier, strict=True)]
            for stage, earlier in zip(stages_of(self.port), before, strict=True)
        )
        return packs, ports[:: len(packs[0])]

    def working(self) -> tuple[list[int], list[int]]:
        """A 1 for each pack whose links carry current, and for each port that does."""
        packs, ports = self.currents_a()
        links = [int(max(map(abs, pack)) > NO_CURRENT_A) for pack in packs]
        return links, [int(abs(port_a) > NO_CURRENT_A) for port_a in ports]

    def recovers(self, within_s: float) -> bool:
        """Runs until all links and ports are at work."""
        end_s, everything = self.port.now_s() + within_s, [1] * len(self.packs)
        while self.port.now_s() < end_s:
            if self.working() == (everything, everything):
                return True
        return False
