"""The other end of the bus for a master or a slave that runs alone.

They speak through the firmware's own nodes, but have an ideal controller, true readings and lossless links.
"""

import itertools
from collections.abc import Callable
from typing import Any

from balancer.can.controller import RECEIVE_FRAMES
from balancer.can.master import SERVED, MasterNode
from balancer.can.slave import SlaveNode
from balancer.faults import Latch
from balancer.readings import TEMPERATURE_DK, ZERO_CELSIUS_DK, Readings
from evencell.sim.can.bus import Bus, Node
from evencell.sim.can.frame import Frame, frame_at, put_frame
from evencell.sim.pack import Pack

_SLAVE_TICK_MS = 10
_MASTER_TICK_MS = 30  # as often as a master of three packs serves each
_LINK_RATING_A = 10.0
_SHORTEST_S = 1.5
START_SPREAD_BP, _STOP_SPREAD_BP = 100, 20


class IdealController(Node):
    """The firmware's Controller, straight onto the bus."""

    def __init__(self, bus: Bus, bitrate: float) -> None:
        super().__init__(bus)
        self.bitrate = bitrate
        self._identifier = self._mask = 0
        self._received: list[Frame] = []
        self._waiting: list[Frame] = []
        self._on_the_wire: Frame | None = None

    def listen(self, identifier: int, mask: int) -> None:
        self._identifier, self._mask = identifier, mask

    def receive(self, frames: bytearray) -> int:
        received, self._received = self._received, []
        for number, frame in enumerate(received):
            put_frame(frames, number, frame.identifier, frame.data)
        return len(received)

    def send(self, frames: bytearray, count: int) -> bool:
        self._waiting = [] if self._waiting else [frame_at(frames, number) for number in range(count)]
        return bool(self._waiting)

    def pending(self) -> Frame | None:
        return self._waiting[0] if self._waiting else None

    def began(self) -> None:
        self._on_the_wire = self.pending()

    def finished(self, success: bool) -> None:
        if success and self._on_the_wire is self.pending():
            del self._waiting[0]

    def deliver(self, frame: Frame) -> None:
        wanted = not ((frame.identifier ^ self._identifier) & self._mask or frame.extended or frame.remote)
        if wanted and len(self._received) < RECEIVE_FRAMES:
            self._received.append(frame)


def _config(tick_ms: int, **can: int) -> dict[str, Any]:
    return {"tick_ms": tick_ms, "can": can}


class _OnePackMaster(MasterNode):
    def poll_last_pack(self, enabled: bool) -> None:
        """Left to itself, it would wait for each absent pack below."""
        self._state[SERVED] = max(len(self.usable) - 2, 0)
        self.poll(enabled)


class StandInMaster:
    def __init__(self, bus: Bus, bitrate: int, pack_number: int, cell_count: int) -> None:
        self.silent = False
        self.link_a: list[float] | None = None  # fixed references; with None it levels the pack
        self.latch = Latch()
        config, readings = _config(_MASTER_TICK_MS, packs=pack_number), Readings(pack_number * cell_count, 0)
        self.node = _OnePackMaster(config, readings, self.latch, IdealController(bus, bitrate))
        self._cells = range((pack_number - 1) * cell_count, pack_number * cell_count)
        self._levelling = False
        bus.every(_MASTER_TICK_MS / 1000, 0.0037, self._tick)

    def _tick(self) -> None:
        if self.silent:
            return
        link_a = self._level() if self.link_a is None else self.link_a
        for cell, current_a in zip(self._cells, link_a, strict=False):
            self.node.link_ma[cell] = round(current_a * 1000)
        self.node.poll_last_pack(bool(link_a))

    def _level(self) -> list[float]:
        socs_bp = [self.node.soc_bp[cell] for cell in self._cells]
        capacities_c = [3.6 * self.node.capacity_mah[cell] for cell in self._cells]
        threshold_bp = _STOP_SPREAD_BP if self._levelling else START_SPREAD_BP
        self._levelling = bool(self.node.usable[-1]) and max(socs_bp) - min(socs_bp) > threshold_bp
        if not self._levelling:
            return []
        cells = list(zip(socs_bp, capacities_c, strict=True))
        target_bp = sum(bp * coulombs for bp, coulombs in cells) / sum(capacities_c)
        through_c = list(itertools.accumulate((bp - target_bp) * coulombs / 1e4 for bp, coulombs in cells))
        duration_s = max(max(map(abs, through_c)) / _LINK_RATING_A, _SHORTEST_S)
        return [charge_c / duration_s for charge_c in through_c[:-1]]


class StandInSlave:
    def __init__(
        self, bus: Bus, bitrate: int, pack_number: int, pack: Pack, temperature_c: Callable[[], float]
    ) -> None:
        self.silent = False
        self.latch = Latch()
        self._pack, self._temperature_c = pack, temperature_c
        self._readings = readings = Readings(len(pack.cells), 0)
        readings.valid = True
        config = _config(_SLAVE_TICK_MS, pack=pack_number)
        self.node = SlaveNode(config, readings, self.latch, IdealController(bus, bitrate))
        bus.every(_SLAVE_TICK_MS / 1000, 0.0023 * pack_number, self._tick)

    def _tick(self) -> None:
        node, pack = self.node, self._pack
        running = not self.silent and not self.latch.count and node.wanted()
        link_a = [reference_ma / 1000 * running for reference_ma in node.reference_ma]
        pack.draw(
            [above - below for below, above in itertools.pairwise([0.0, *link_a])], _SLAVE_TICK_MS / 1000
        )
        if self.silent:
            return
        for index, cell in enumerate(pack.cells):
            self._readings.cell_mv[index] = round(cell.terminal_v * 1000)
            node.soc_bp[index] = min(max(round(cell.state_of_charge * 1e4), 0), 10_000)
            node.capacity_mah[index] = max(round(cell.capacity_ah * 1000), 1)
            node.link_ma[index] = round(link_a[index] * 1000)
        node.pack_ma[0] = round(pack.current_a * 1000)
        self._readings.summary[TEMPERATURE_DK] = ZERO_CELSIUS_DK + round(10 * self._temperature_c())
        node.poll(running)
