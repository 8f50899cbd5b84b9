"""Wires an LLC power stage to the pins that the profile names."""

from evencell.profiles.converters.llc import Profile
from evencell.sim.cells import Cell
from evencell.sim.circuit import Module, PoweredCircuit
from evencell.sim.stages.llc import LlcStage
from evencell.sim.stages.llc_circuit import Parts


def make_circuit(profile: Profile, cells: list[Cell]) -> PoweredCircuit:
    tank, model = profile.tank, profile.simulation
    scales = model.inductance_scale or [1.0] * len(cells)
    parts = Parts(
        inductances_h=tuple(scale * tank.inductance_nh * 1e-9 for scale in scales),
        capacitance_f=tank.capacitance_nf * 1e-9,
        magnetizing_h=tank.magnetizing_uh * 1e-6,
        winding_ohm=tank.winding_mohm * 1e-3,
        switch_ohm=tank.switch_mohm * 1e-3,
        switch_f=tank.switch_capacitance_pf * 1e-12,
        cell_ohm=model.resistance_mohm * 1e-3,
    )
    return PoweredCircuit(profile, LlcStage(parts, cells), [Module(profile.gates.pwm_gpio, 2)])
