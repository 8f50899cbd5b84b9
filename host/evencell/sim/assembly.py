"""Builds a profile's cells and circuit, from the modules named after its converter and its front end."""

import importlib
from types import ModuleType

from evencell.profiles.common import Profile
from evencell.sim.cells import Cell
from evencell.sim.circuit import PoweredCircuit


def make_cells(profile: Profile, cell_v: list[float]) -> list[Cell]:
    model = profile.simulation
    # A profile with a cell model of its own has cells to match.
    capacities_mah = getattr(profile, "simulated_capacity_mah", lambda: [model.capacity_mah])()
    curve = getattr(profile, "ocv_curve", lambda: None)()
    return [
        Cell(
            profile.cells.chemistry,
            volts,
            capacities_mah[index % len(capacities_mah)] / 1000,
            model.resistance_mohm / 1000,
            model.relaxation_mohm / 1000,
            model.relaxation_s,
            curve,
        )
        for index, volts in enumerate(cell_v)
    ]


def converter_model(profile: Profile) -> ModuleType:
    return importlib.import_module(f"evencell.sim.converters.{profile.converter.replace('-', '_')}")


def make_circuit(profile: Profile) -> PoweredCircuit:
    cells = make_cells(profile, profile.initial_cell_v())
    circuit: PoweredCircuit = converter_model(profile).make_circuit(profile, cells)
    importlib.import_module(f"evencell.sim.sensors.{profile.sensors.chip}").attach(profile, circuit)
    return circuit
