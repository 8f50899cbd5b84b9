"""A whole system's circuits: one string of cells with its load, and one bus."""

from functools import partial
from typing import Any

from evencell.profiles.common import Profile
from evencell.sim.assembly import converter_model, make_cells
from evencell.sim.can.alone import plug_in
from evencell.sim.can.bus import Bus
from evencell.sim.circuit import PoweredCircuit
from evencell.sim.pack import Pack
from evencell.sim.sensors.ltc6811 import attach

_CATCH_UP_S = 0.02


def make_string(system: Any) -> tuple[PoweredCircuit, list[tuple[Profile, PoweredCircuit]]]:
    """From a SystemProfile: the master's circuit, and each slave with its own."""
    packs = [Pack(make_cells(slave, slave.initial_cell_v())) for slave in system.slaves]
    for pack in packs:
        pack.load_a = system.load_a
    bus = Bus()
    boards: list[tuple[Profile, PoweredCircuit]] = []
    for profile, served in [(system, packs), *zip(system.slaves, packs, strict=True)]:
        circuit = converter_model(profile).wire(profile, served)
        if profile is not system:
            attach(profile, circuit)
        plug_in(profile, circuit, bus)
        boards.append((profile, circuit))
    # A stage moves on when its board reads a sensor. A dead board reads none, but its pack is still drawn on.
    bus.every(_CATCH_UP_S, _CATCH_UP_S, partial(_catch_up, bus, [circuit for _, circuit in boards]))
    return boards[0][1], boards[1:]


def _catch_up(bus: Bus, circuits: list[PoweredCircuit]) -> None:
    for circuit in circuits:
        circuit.advance(bus.now_s)
