"""Profile of one board of a distributed flyback ring."""

from pydantic import Field

from balancer.control.flyback_node import CELLS
from balancer.gates.flyback_node_table import ASK, ASKED, SYNC, Sequence
from balancer.gates.flyback_table import MOST_BRIDGES
from evencell.profiles import common
from evencell.profiles.common import Section
from evencell.profiles.converters import flyback
from evencell.profiles.flyback.timing import Rung

SHORTEST_TICK_MS = 20  # a rest lasts three ticks or more, and must outlast a scan that starts the sensors
SHORTEST_RUN_TICKS = 4


class Node(Section):
    source: bool
    ring_nodes: int = Field(default=3, ge=3, le=MOST_BRIDGES)


class Simulation(common.Simulation):
    far_cell_v: list[common.CellVolts] | None = None


class Profile(flyback.Profile):
    node: Node
    simulation: Simulation = Simulation()

    @property
    def bridges(self) -> int:
        return self.node.ring_nodes

    def ladder(self) -> tuple[Rung, ...]:
        """All nodes must agree on t1, and none sees every cell: so only the pulses that are always safe."""
        return super().ladder()[:1]

    def gate_gpios(self) -> list[tuple[int, str]]:
        return [(self.gates.first_gpio, "the gate")]

    def input_gpios(self) -> list[tuple[int, str]]:
        first = self.gates.first_gpio
        return [(first + SYNC, "SYNC"), (first + ASK, "ASK"), (first + ASKED, "ASKED")]

    def wire_gpios(self) -> list[int]:
        return [self.gates.first_gpio + SYNC]

    def pack_cell_v(self) -> list[float]:
        """In simulation this board is the second node, so the pack begins with its six cells."""
        own_v, far_v = self.initial_cell_v(), self.simulation.far_cell_v
        return own_v + (far_v or [round(sum(own_v) / CELLS, 3)] * (2 * self.bridges - CELLS))

    def check_converter(self) -> None:
        if self.cells.count != CELLS:
            raise ValueError(
                f"a node measures its own and its two neighbours' pairs; set cells.count to {CELLS}"
            )
        far_cells = 2 * self.bridges - CELLS
        if self.simulation.far_cell_v is not None and len(self.simulation.far_cell_v) != far_cells:
            raise ValueError(
                f"simulation.far_cell_v needs the {far_cells} cells that this node does not measure"
            )
        if self.control.method != "distributed":
            raise ValueError(
                "the conventional method needs one controller for all bridges; use converter flyback"
            )
        if self.control.pulses_by_pattern:
            raise ValueError("no node knows every bridge's pattern; remove control.pulses_by_pattern")
        if self.tick_ms < SHORTEST_TICK_MS:
            raise ValueError(
                f"a node could miss a rest of the sync line; raise tick_ms to {SHORTEST_TICK_MS}"
            )
        if self.settings["run_ms"] < SHORTEST_RUN_TICKS * self.tick_ms:
            raise ValueError(
                f"the nodes would hardly switch together; raise settings.run_ms to {SHORTEST_RUN_TICKS} ticks"
            )
        self.check_dead_band()
        self.check_pulses()
        try:
            sequence = Sequence(self.gates.frequency_hz, *self.ladder()[0][1:])
        except ValueError as error:
            raise ValueError(f"{error}; shorten them or lower gates.frequency_hz") from error
        self.check_table_time(sequence.table_clocks, "raise gates.frequency_hz")
