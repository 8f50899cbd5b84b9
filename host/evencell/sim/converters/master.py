"""Wires the multi-port converter and its meters to the pins that the profile names."""

from functools import partial

from evencell.profiles.converters.master import Profile
from evencell.sim.can.alone import with_slaves
from evencell.sim.cells import Cell
from evencell.sim.chips.ina228 import Ina228
from evencell.sim.circuit import Module, PoweredCircuit
from evencell.sim.pack import Pack, split_packs
from evencell.sim.stages.master import MasterStage
from evencell.sim.stages.master_circuit import Windings


def wire(profile: Profile, packs: list[Pack]) -> PoweredCircuit:
    parts, ports = profile.transformer, profile.ports
    inductance_h = parts.leakage_nh * 1e-9 * (1 + profile.simulation.leakage_error_pct / 100)
    stage = MasterStage(Windings(inductance_h, parts.resistance_mohm * 1e-3), packs)
    circuit = PoweredCircuit(profile, stage, [Module(profile.gates.first_gpio, 2 * len(packs))])

    def inputs(port: int, time_s: float) -> tuple[float, float, float]:
        circuit.advance(time_s)
        return stage.filtered_a[port] * ports.shunt_uohm * 1e-6, packs[port].voltage_v, circuit.temperature_c

    circuit.i2c_gpios = (ports.sda_gpio, ports.scl_gpio)
    for port, address in enumerate(ports.addresses[: len(packs)]):
        circuit.i2c[address] = Ina228(partial(inputs, port))
    return circuit


def make_circuit(profile: Profile, cells: list[Cell]) -> PoweredCircuit:
    packs = split_packs(cells, profile.can.packs)
    return with_slaves(profile, wire(profile, packs), packs)
