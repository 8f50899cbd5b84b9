"""A pack's chain of buck-boost links, on one enable line. A module is a link, counted from the negative end."""

from evencell.sim.pack import Pack
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.stages.buck_boost import Link, Parts


class SlaveStage:
    shoot_through = False  # the local controllers own the gates

    def __init__(self, parts: Parts, pack: Pack) -> None:
        self.pack, self.cells = pack, pack.cells
        self.links = [Link(parts) for _ in pack.cells[1:]]
        self.charge_c = [0.0] * len(self.cells)
        self.enabled = False
        self.dead_links: set[int] = set()  # their controllers do not switch
        self._time_s = 0.0

    @property
    def load_a(self) -> float:
        return self.pack.load_a

    @load_a.setter
    def load_a(self, current_a: float) -> None:
        self.pack.load_a = current_a

    @property
    def peak_current_a(self) -> float:
        return max(link.peak_a for link in self.links)

    @peak_current_a.setter
    def peak_current_a(self, current_a: float) -> None:
        for link in self.links:
            link.peak_a = current_a

    def set_threshold(self, module: int, time_s: float, threshold_a: float) -> None:
        link = self.links[module]
        link.run(time_s)
        link.threshold_a = threshold_a
        link.settle()

    def set_switching(self, switching: bool) -> None:
        """Cycle by cycle from here on, or averaged."""
        if switching != self.links[0].switching:
            for link in self.links:
                link.switching = switching
                link.settle()

    def set_gates(self, module: int, time_s: float, gates: int) -> None:
        self.advance(time_s)
        self.enabled = bool(gates)
        self._settle()

    def average(self, module: int, time_s: float, pattern: GatePattern) -> None:
        self.set_gates(module, time_s, any(pattern.masks))

    def tank_current_a(self, module: int, time_s: float) -> float:
        self.links[module].run(time_s)
        return self.links[module].inductor_a

    def advance(self, time_s: float) -> None:
        duration_s = time_s - self._time_s
        if duration_s <= 0:
            return
        self._time_s = time_s
        taken_c = [0.0] * len(self.cells)
        for index, link in enumerate(self.links):
            link.run(time_s)
            taken_c[index] += link.lower_c
            taken_c[index + 1] = link.upper_c
        moved_c = zip(taken_c, self.charge_c, strict=True)
        self.pack.draw([(now - before) / duration_s for now, before in moved_c], duration_s)
        self.charge_c = taken_c
        if self.enabled:
            self._settle()

    def _settle(self) -> None:
        for index, link in enumerate(self.links):
            link.lower_v, link.upper_v = self.cells[index].terminal_v, self.cells[index + 1].terminal_v
            link.enabled = (
                self.enabled and index not in self.dead_links and min(link.lower_v, link.upper_v) > 1
            )
            link.settle()
