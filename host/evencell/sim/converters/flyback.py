"""Wires a flyback ring to the pins that the profile names."""

from evencell.profiles.converters.flyback import Profile
from evencell.sim.cells import Cell
from evencell.sim.circuit import Module, PoweredCircuit
from evencell.sim.stages.flyback import FlybackStage

_LOOK_AHEAD_S = 2e-3  # longer than any SPI packet


class FlybackCircuit(PoweredCircuit):
    _last_edge_s = -1.0

    def drive(self, time_s: float, levels: int) -> None:
        self._last_edge_s = time_s
        super().drive(time_s, levels)

    def advance(self, time_s: float) -> None:
        """An SPI chip samples at its own time, which can lie ahead of edges that are still to come. To run
        the ring that far would hold a gate on, so while edges flow the chip sees the cells at the last one."""
        super().advance(
            min(time_s, self._last_edge_s) if time_s < self._last_edge_s + _LOOK_AHEAD_S else time_s
        )


def make_circuit(profile: Profile, cells: list[Cell]) -> PoweredCircuit:
    stage = FlybackStage(profile.ring.parts(profile.bridges), cells, gates_per_module=profile.bridges)
    return FlybackCircuit(profile, stage, [Module(profile.gates.first_gpio, profile.bridges)])
