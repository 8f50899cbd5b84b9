"""Wires a dual-cell link to the pins that the profile names."""

from evencell.profiles.converters.dual_cell import Profile
from evencell.sim.cells import Cell
from evencell.sim.circuit import Module, PoweredCircuit
from evencell.sim.stages.dual_cell import DualCellStage
from evencell.sim.stages.dual_cell_circuit import Winding


def make_circuit(profile: Profile, cells: list[Cell]) -> PoweredCircuit:
    parts, model = profile.transformer, profile.simulation
    inductance_h = parts.leakage_nh * 1e-9 * (1 + model.leakage_error_pct / 100)
    winding = Winding(inductance_h, parts.resistance_mohm * 1e-3, parts.turns_ratio)
    stage = DualCellStage(winding, cells, model.aux_v)
    return PoweredCircuit(profile, stage, [Module(profile.gates.first_gpio, 4)])
