"""Wires flyback nodes to one ring, one sync wire and one ASK line."""

from balancer.control.flyback_node import CELLS
from balancer.gates.flyback_node_table import ASK, ASKED, SYNC
from evencell.profiles.converters.flyback_node import Profile
from evencell.sim.assembly import make_cells
from evencell.sim.cells import Cell
from evencell.sim.circuit import Module, PoweredCircuit
from evencell.sim.sensors.ltc6811 import attach
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.stages.flyback import FlybackStage
from evencell.sim.wire import Wire

OWN_BRIDGE = 1  # of the board on the port, so that its cells are the pack's first six


class NodeCircuit(PoweredCircuit):
    """The ring as one node sees it. A bridge with no board stays off."""

    def __init__(
        self, profile: Profile, stage: FlybackStage, bridge: int, nodes: list["NodeCircuit"]
    ) -> None:
        first = profile.gates.first_gpio
        super().__init__(profile, stage, [Module(first, 1, stage_index=bridge)])
        self.measured_cells = [stage.cells[(2 * bridge - 2 + n) % len(stage.cells)] for n in range(CELLS)]
        self.tap_errors_v = [0.0] * CELLS
        self.sync: Wire = nodes[0].sync if nodes else Wire()
        self.wires = {first + SYNC: self.sync}
        self.nodes = nodes
        self._ask_mask, self._asked_mask = 1 << first + ASK, 1 << first + ASKED
        self.driven_mask |= self._asked_mask
        nodes.append(self)

    def sense(self, time_s: float) -> int:
        asked = any(node.levels & self._ask_mask for node in self.nodes)
        return super().sense(time_s) | self._asked_mask * asked

    def needs_every_edge(self) -> bool:
        """A scope on any winding needs every node's edges."""
        return self.edges is not None or any(node.scope for node in self.nodes)

    def average(self, first_gpio: int, time_s: float, pattern: GatePattern | None) -> None:
        super().average(first_gpio, time_s, pattern if pattern and any(pattern.masks) else None)


def make_circuit(profile: Profile, cells: list[Cell]) -> PoweredCircuit:
    cells += make_cells(profile, profile.pack_cell_v()[CELLS:])
    return NodeCircuit(profile, FlybackStage(profile.ring.parts(profile.bridges), cells), OWN_BRIDGE, [])


def make_peers(profile: Profile, own: NodeCircuit) -> list[tuple[Profile, PoweredCircuit]]:
    """The other nodes, from the pack's negative end. If the port's board is not the source, the first is."""
    assert isinstance(own.stage, FlybackStage)
    peers: list[tuple[Profile, PoweredCircuit]] = []
    for bridge in range(profile.bridges):
        if bridge != OWN_BRIDGE:
            # At either end of the pack, one neighbour lies at the other end and needs a chip of its own.
            chain = {0: [2, 4], profile.bridges - 1: [4, 2]}.get(bridge)
            node = profile.node.model_copy(update={"source": not bridge and not profile.node.source})
            sensors = profile.sensors.model_copy(update={"cells_per_chip": chain})
            peer = profile.model_copy(update={"node": node, "sensors": sensors})
            circuit = NodeCircuit(peer, own.stage, bridge, own.nodes)
            attach(peer, circuit)
            peers.append((peer, circuit))
    return peers
