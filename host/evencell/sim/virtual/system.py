"""Several virtual boards in one circuit and one time base.

Each guest runs ahead of the simulation and stamps its requests with its own clock. The system serves
whichever request is the earliest, having first brought every board's PIO up to it, edge by edge.
"""

from collections.abc import Sequence

from balancer.gates.timing import CLOCK_HZ
from evencell.sim.chips.mcp2515 import Mcp2515
from evencell.sim.circuit import Circuit
from evencell.sim.virtual.board import VirtualBoard
from evencell.sim.virtual.pio import NEVER

_UNREAD_BYTES = 65536  # kept of each board whose port nobody is reading
_STAGGER_CLOCKS = 37 * CLOCK_HZ // 1000  # real boards do not start, and so do not tick, together


class Member(VirtualBoard):
    """To run one board is to run them all."""

    def __init__(self, system: "System", circuit: Circuit, files: dict[str, bytes], clock: int = 0) -> None:
        super().__init__(circuit, files)
        self._system, self._clock = system, clock

    def run(self, duration_s: float, until_output: bool = False) -> None:
        self._system.run_for(self, duration_s, until_output)

    def hang(self) -> None:
        """The CPU stops where it is. PIO, DMA and the watchdog carry on."""
        self._frozen = True

    def power_off(self) -> None:
        """Until power_cycle()."""
        self.power_cycle()
        self._frozen = True

    def power_cycle(self) -> None:
        for chip in self.circuit.served_spi.values():
            if isinstance(chip, Mcp2515):  # or it would go on acknowledging
                chip.reset()
        super().power_cycle()

    def _boot(self, boot: str) -> None:
        super()._boot(boot)
        self._frozen = False

    def _advance(self, clock: int) -> bool:
        self._clock = clock  # the system has advanced the chip
        return True

    def _next_clock(self) -> int:
        if self._frozen:
            due = NEVER
        elif self._waiting:
            due = self._clock if self._is_woken() else self._waiting[0]
        else:
            while (stamp := self._next_stamp()) is None and self._receive():
                pass
            due = self._silence_ends() if stamp is None else stamp
        return max(min(due, self._watchdog_due), self._clock)

    def _silence_ends(self) -> int:
        self._nudge_hung()
        return self._clock + CLOCK_HZ // 100

    def _step(self, clock: int) -> None:
        self._clock = clock
        if clock >= self._watchdog_due:
            self._bite()
        elif self._waiting:
            self._end_wait(clock)
        else:
            self._handle(clock)


class System(Member):
    """To the host this is its first board. The others are its `peers`, each with a serial port of its own."""

    def __init__(self, members: Sequence[tuple[Circuit, dict[str, bytes]]]) -> None:
        self.peers: list[Member] = []
        super().__init__(self, *members[0])
        for number, (circuit, files) in enumerate(members[1:], start=1):
            self.peers.append(Member(self, circuit, files, number * _STAGGER_CLOCKS))
        self._members = [self, *self.peers]
        self._disturbances = 0

    def close(self) -> None:
        for peer in self.peers:
            peer.close()
        super().close()

    def run_for(self, caller: Member, duration_s: float, until_output: bool) -> None:
        members, end = self._members, self._clock + max(round(duration_s * CLOCK_HZ), 1)
        if self._disturbances != sum(member.circuit.disturbances for member in members):
            for member in members:  # they share the cells and the wires
                member.circuit.disturbances += 1
            self._disturbances = sum(member.circuit.disturbances for member in members)
        for member in members:
            member._notice_outside()
            if member is not caller:
                del member.output[:-_UNREAD_BYTES]
        clocks = [member._next_clock() for member in members]
        while not (until_output and caller.output and caller._waiting):
            clock = min(clocks)
            self._advance_all(min(clock, end))
            if clock > end:
                if caller._waiting or caller._frozen or caller._next_stamp() is None:
                    return
                end = clock  # like a lone board, finish the tick
                continue
            index = clocks.index(clock)
            members[index]._step(clock)
            clocks[index] = members[index]._next_clock()

    def _advance_all(self, clock: int) -> None:
        chips = [member.chip for member in self._members]
        while (due := min([chip.due for chip in chips])) <= clock:
            for chip in chips:
                if chip.due <= due:
                    chip.advance(due, min([clock, *[other.due for other in chips if other is not chip]]))
        for member in self._members:
            member._clock = max(member._clock, clock)
