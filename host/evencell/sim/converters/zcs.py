"""Wires a ZCS power stage to the pins that the profile names."""

from evencell.profiles.converters.zcs import Profile
from evencell.sim.cells import Cell
from evencell.sim.circuit import Module, PoweredCircuit
from evencell.sim.stages.zcs import Tank, ZcsStage

_IDEAL_H = 1000.0


class ZcsCircuit(PoweredCircuit):
    stage: ZcsStage

    def hold_operating_point(self) -> None:
        self.stage.bus_held = True


def make_circuit(profile: Profile, cells: list[Cell]) -> PoweredCircuit:
    parts = profile.tank
    tank = Tank(
        inductance_h=parts.inductance_nh * 1e-9,
        capacitance_f=parts.capacitance_nf * 1e-9,
        magnetizing_h=_IDEAL_H if profile.simulation.ideal_transformer else parts.magnetizing_uh * 1e-6,
        resistance_ohm=parts.resistance_mohm * 1e-3,
        threshold_a=parts.comparator_threshold_ma * 1e-3,
    )
    stage = ZcsStage(tank, parts.bus_capacitance_uf * 1e-6, cells)
    if profile.simulation.held_bus_v is not None:
        stage.bus_v, stage.bus_held = profile.simulation.held_bus_v, True
    modules = [Module(first, 6, 2, stage.comparators) for first in profile.gates.module_gpios]
    return ZcsCircuit(profile, stage, modules)
