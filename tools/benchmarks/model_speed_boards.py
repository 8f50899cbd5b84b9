"""Our side of model_speed.py: the firmware on a virtual board, at the operating point of one ngspice case."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from evencell.device.board import Board
from evencell.device.ports import open_port
from evencell.hil.references import shipped_reference
from evencell.hil.rig import Rig
from evencell.hil.slave import follow
from evencell.profiles.load import load_profile
from evencell.sim.board import SimulatedBoard
from evencell.sim.circuit import Scope
from evencell.waveforms.gates import logged, pulses
from evencell.waveforms.reference import Reference, rms_error

_MOST_TRIES = 3


@dataclass(frozen=True)
class Case:
    board: str
    stored: str
    signal: str  # in the netlist
    cell_v: Sequence[float]
    trigger_gate: int | None  # the scope triggers where its longest pulse ends
    settling_s: float  # of the soft start and the loops
    copies: int = 1  # of the netlist's circuit on the board
    sweeps: int = 1  # a loop that dithers an edge is averaged, as in the HIL suite

    @property
    def reference(self) -> Reference:
        return shipped_reference(self.board, self.stored)


CASES = {
    case.board: case
    for case in (
        Case("zcs", "ideal_gives_16000", "i(vtank)", [12.2] * 4, 2, 2.0, copies=2),
        Case("llc", "limit_1", "i(v.x1.vtank)", [4.2] * 4 + [2.8] * 4, 0, 0.5),
        Case("flyback", "gives", "i(v.x1.xlower.vsense)", [4.2, 4.0, 3.6, 3.6], 0, 0.5),
        Case("dual-cell", "c2a", "i(vwinding)", [4.0, 3.5], 1, 2.0, sweeps=16),
        Case("master", "paper_1", "i(v.x1.vwinding)", [3.75] * 24, 1, 3.0, sweeps=2),
        Case("slave", "up", "i(vinductor)", [3.7] * 8, None, 0.2, copies=7),
    )
}


class Running:
    def __init__(self, case: Case, rig: Rig, simulation: SimulatedBoard) -> None:
        self.case, self.circuit = case, rig.circuit
        self._rig, self._simulation = rig, simulation
        self._reference = case.reference

    def error(self) -> float:
        """Of the waveform against ngspice's, with the cells held as they are there."""
        reference, circuit, sweeps = self._reference, self.circuit, self.case.sweeps
        repeat_s = reference.duration_s
        circuit.edges = []  # while anything logs the pins, every edge is executed
        self._simulation.run(max(200 * reference.parameters["period_ns"] * 1e-9, 20 * repeat_s))
        if (gate := self.case.trigger_gate) is None:
            repeat_s, start_s = self._rig.profile.repeat_s(), 0.0
        else:
            first_gpio, repeat_ns = circuit.modules[0].first_gpio, round(repeat_s * 1e9)
            ours = logged(circuit.edges, shift=first_gpio)
            theirs = [(n * repeat_ns + at_ns, on) for n in range(3) for at_ns, on in reference.gate_changes]
            start_s = (_trigger_ns(ours, gate) - _trigger_ns(theirs, gate)) * 1e-9
        start_s += math.ceil((self._simulation.time_s - start_s) / repeat_s) * repeat_s
        circuit.scope = scope = Scope(0, start_s, float(reference.time_s[1]))
        self._simulation.run((sweeps + 3) * repeat_s)
        circuit.advance(self._simulation.time_s)
        circuit.scope = None
        measured_a = np.reshape(scope.current_a[: sweeps * len(reference.time_s)], (sweeps, -1))
        return rms_error(measured_a.mean(axis=0), reference.current_a)

    def cpu_s_per_s(self, duration_s: float) -> float:
        """For one copy of the circuit, with the cells free to move. The interpreter's process is left out."""
        circuit, simulation = self.circuit, self._simulation
        for cell in circuit.stage.cells:
            cell.held = False
        for _ in range(_MOST_TRIES):
            circuit.edges = []
            circuit.advance(from_s := simulation.time_s)
            began_s = time.process_time()
            simulation.run(duration_s)
            circuit.advance(to_s := simulation.time_s)  # a tick that has begun runs to its end
            spent_s = time.process_time() - began_s
            if self._switched_throughout([from_s, *(time_s for time_s, _ in circuit.edges), to_s]):
                return spent_s / (to_s - from_s) / self.case.copies
            circuit.edges = None
            self._rig.expect(lambda now: not now.gates_on, "a measuring pause")
            self._rig.expect(lambda now: now.gates_on, "the gates to run again")
        raise SystemExit(f"The gates of {self.case.board} keep stopping, so this measured nothing.")

    def _switched_throughout(self, edges_s: list[float]) -> bool:
        if self.case.trigger_gate is None:  # the links switch by themselves while their enable line is high
            return bool(self.circuit.levels) and len(edges_s) == 2
        return bool(np.diff(edges_s).max() < self._reference.parameters["period_ns"] * 1e-9)


def _trigger_ns(changes: Sequence[tuple[int, int]], gate: int) -> int:
    found = pulses(changes, gate)
    longest_ns = max(width_ns for _, width_ns in found)
    return max(start_ns + width_ns for start_ns, width_ns in found if width_ns > 0.9 * longest_ns)


@contextmanager
def running(case: Case) -> Iterator[Running]:
    with open_port(f"virtual:{case.board}") as port:
        assert port.simulation
        board, stored = Board(port), case.reference.parameters
        rig = Rig(board, load_profile(case.board))
        rig.reset()
        rig.set_cells(case.cell_v)
        if "bus_v" in stored:
            vars(rig.circuit.stage).update(bus_v=stored["bus_v"], bus_held=True)
        if "link_a" in stored:
            follow(board, [stored["link_a"]] + [0.0] * (case.copies - 1))
        else:
            rig.run_gates()
        board.wait_for(lambda now: now.faults, case.settling_s)
        yield Running(case, rig, port.simulation)
