"""Wires a flyback ring to the pins that the profile names."""

from evencell.profiles.converters.flyback import Profile
from evencell.sim.cells import Cell
from evencell.sim.circuit import Module, PoweredCircuit
from evencell.sim.stages.flyback import FlybackStage


def make_circuit(profile: Profile, cells: list[Cell]) -> PoweredCircuit:
    stage = FlybackStage(profile.ring.parts(profile.bridges), cells, gates_per_module=profile.bridges)
    return PoweredCircuit(profile, stage, [Module(profile.gates.first_gpio, profile.bridges)])
