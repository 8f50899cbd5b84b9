"""A CAN bus, frame by frame: arbitration, stuffed length, acknowledgement and CAN 2.0's fault confinement.

It runs only when asked to, so a controller's model calls advance() before it shows or changes anything.
"""

import heapq
import math
from collections.abc import Callable, Iterable

from evencell.sim.can.frame import TAIL_BITS, Frame

WARNING_COUNT, PASSIVE_COUNT = 96, 128
_OFF_BUS_COUNT = 256
_RECOVERY_RUNS, _RUN_BITS = 128, 11
_ERROR_FRAME_BITS = 17  # flag, delimiter and intermission
_CLOCK_TOLERANCE = 0.005


class Node:
    """The part that all controllers share. A subclass holds the buffers."""

    def __init__(self, bus: "Bus") -> None:
        self.bus = self._home = bus
        self.bitrate = 0.0  # 0 while it takes no part, as in a reset
        self.transmit_errors = self.receive_errors = 0
        self.times_off_bus = 0
        self.recessive_runs = 0.0  # seen since it went off the bus
        bus.nodes.append(self)

    @property
    def off_bus(self) -> bool:
        return self.transmit_errors >= _OFF_BUS_COUNT

    @property
    def passive(self) -> bool:
        return max(self.transmit_errors, self.receive_errors) >= PASSIVE_COUNT

    def pending(self) -> Frame | None:
        """What it wants to send next. If it wins the bus, finished() follows."""
        raise NotImplementedError

    def began(self) -> None:
        """Its pending frame has won the bus."""

    def finished(self, success: bool) -> None:
        raise NotImplementedError

    def deliver(self, frame: Frame) -> None:
        raise NotImplementedError

    def unplug(self) -> None:
        """It is then alone on its stub, where nothing acknowledges."""
        self._move(Bus(self.bus.now_s))

    def plug_in(self) -> None:
        self._move(self._home)

    def _move(self, bus: "Bus") -> None:
        self.bus.cut_short(self)
        self.bus.nodes.remove(self)
        self.bus = bus
        bus.nodes.append(self)


class Bus:
    def __init__(self, now_s: float = 0.0) -> None:
        self.now_s = now_s
        self.nodes: list[Node] = []
        self.busy_s = 0.0
        self.log: list[tuple[float, Frame]] | None = None  # assign a list to log each frame that got through
        # Faults. The first gives frames a bit error, which all nodes see. The second says what the receivers
        # get in place of a frame that its sender takes for delivered: nothing, two, or a changed one.
        self.destroys: Callable[[Frame], bool] | None = None
        self.tampers: Callable[[Frame], Iterable[Frame]] | None = None
        self._flight: tuple[Node, Frame, bool] | None = None  # and whether it is destroyed
        self._free_s = math.inf
        self._timers: list[tuple[float, int, float, Callable[[], None]]] = []
        self._advancing = False

    def restore(self) -> None:
        self.destroys = self.tampers = None

    def every(self, period_s: float, first_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (first_s, len(self._timers), period_s, action))

    def cut_short(self, node: Node) -> None:
        """If this node is sending, it stops."""
        if self._flight and self._flight[0] is node:
            self._flight, self._free_s = None, math.inf
            node.finished(False)

    def advance(self, time_s: float) -> None:
        if self._advancing:
            return
        self._advancing = True
        while True:
            recovered_s = math.inf
            if not self._flight:
                self._arbitrate()
            resting = [] if self._flight else [node for node in self.nodes if node.off_bus and node.bitrate]
            if resting:
                waits_s = [(_RECOVERY_RUNS - n.recessive_runs) * _RUN_BITS / n.bitrate for n in resting]
                recovered_s = self.now_s + min(waits_s) + 1e-9
            timer_s = self._timers[0][0] if self._timers else math.inf
            due_s = min(self._free_s, timer_s, recovered_s)
            until_s = max(min(due_s, time_s), self.now_s)
            for node in resting:
                self._count_runs(node, (until_s - self.now_s) * node.bitrate / _RUN_BITS)
            self.now_s = until_s
            if due_s > time_s:
                break
            if due_s == self._free_s:
                self._finish()
            elif due_s == timer_s:
                _, order, period_s, action = self._timers[0]
                heapq.heapreplace(self._timers, (due_s + period_s, order, period_s, action))
                action()
        self._advancing = False

    def _arbitrate(self) -> None:
        offers = [(frame, n) for n in self.nodes if n.bitrate and (frame := n.pending()) and not n.off_bus]
        if not offers:
            return
        frame, sender = (
            min(offers, key=lambda offer: offer[0].arbitration_bits()) if offers[1:] else offers[0]
        )
        # An error-active node that cannot follow the bits, or that sends others, answers with an error flag.
        rivals = [node for other, node in offers if other[0] == frame[0] and other != frame]
        rivals += [node for node in self.nodes if node.bitrate and not _in_step(node, sender)]
        destroyed = any(not node.passive for node in rivals) or bool(self.destroys and self.destroys(frame))
        bits = len(frame.stuffed_bits())
        duration_s = (bits // 2 + _ERROR_FRAME_BITS if destroyed else bits + TAIL_BITS) / sender.bitrate
        self._flight, self._free_s = (sender, frame, destroyed), self.now_s + duration_s
        self.busy_s += duration_s
        sender.began()

    def _finish(self) -> None:
        assert self._flight
        sender, frame, destroyed = self._flight
        self._flight, self._free_s = None, math.inf
        receivers = []
        for node in self.nodes:
            if node is sender or not node.bitrate:
                continue
            if node.off_bus:
                self._count_runs(node, 1)
            elif not _in_step(node, sender):  # it alone sees an error, which costs more
                node.receive_errors = min(node.receive_errors + 9, 255)
            elif destroyed:
                node.receive_errors = min(node.receive_errors + 1, 255)
            else:
                node.receive_errors = max(min(node.receive_errors, PASSIVE_COUNT) - 1, 0)
                receivers.append(node)
        if receivers:
            sender.transmit_errors = max(sender.transmit_errors - 1, 0)
            for received in self.tampers(frame) if self.tampers else (frame,):
                if self.log is not None:
                    self.log.append((self.now_s, received))
                for node in receivers:
                    node.deliver(received)
        elif destroyed or not sender.passive:  # so a node that is merely alone never goes off the bus
            sender.transmit_errors += 8
            sender.times_off_bus += sender.off_bus
            sender.recessive_runs = 0
        sender.finished(bool(receivers))

    @staticmethod
    def _count_runs(node: Node, runs: float) -> None:
        node.recessive_runs += runs
        if node.recessive_runs >= _RECOVERY_RUNS:
            node.transmit_errors = node.receive_errors = 0


def _in_step(one: Node, other: Node) -> bool:
    return abs(one.bitrate - other.bitrate) <= _CLOCK_TOLERANCE * other.bitrate
