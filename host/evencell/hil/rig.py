"""What a HIL case can do to a board, whatever stands behind its port."""

from collections.abc import Callable, Sequence

import pytest

from evencell.device.board import Board
from evencell.device.telemetry import Sample
from evencell.profiles.common import Profile
from evencell.sim.circuit import PoweredCircuit


class Rig:
    """A bench board takes injected readings while its gates run. A simulated circuit can be changed and
    probed. A real power stage allows neither, so cases that need them skip there."""

    def __init__(self, board: Board, profile: Profile) -> None:
        self.board = board
        self.profile = profile
        self.bench = board.description.bench
        self.settings = board.description.settings
        simulation = board.port.simulation
        self._circuit = (
            simulation.circuit if simulation and isinstance(simulation.circuit, PoweredCircuit) else None
        )
        self.nominal_v = round(
            (3 * self.settings["start_cell_mv"] + self.settings["overvoltage_mv"]) / 4000, 2
        )

    @property
    def circuit(self) -> PoweredCircuit:
        if self._circuit is None:
            pytest.skip("needs the probes of a simulated power stage")
        return self._circuit

    @property
    def has_circuit(self) -> bool:
        return self._circuit is not None

    def need_stimulus(self) -> None:
        if not self.bench and not self._circuit:
            pytest.skip("needs a bench board or a simulated power stage")

    def cells(self, **offsets_v: float) -> list[float]:
        """Nominal voltages, with for instance cell2=0.1 added to the second cell."""
        numbers = range(1, self.profile.cells.count + 1)
        return [self.nominal_v + offsets_v.get(f"cell{number}", 0) for number in numbers]

    def inject(
        self,
        cell_v: Sequence[float],
        aux: Sequence[int] | None = None,
        *,
        temperature_c: float = 25.0,
        comparators: Sequence[int] = (0,),
        fault_input: bool = False,
        jump: bool = True,
    ) -> None:
        aux = self.profile.nominal_aux(list(cell_v)) if aux is None else aux
        self.board.inject(
            cell_v,
            aux,
            temperature_c=temperature_c,
            comparators=comparators,
            fault_input=fault_input,
            jump=jump,
        )

    def set_cells(self, cell_v: Sequence[float]) -> None:
        """Give the cells these voltages in a way that lets the gates run."""
        self.need_stimulus()
        self.inject(cell_v)
        if not self.bench:
            self.circuit.set_cells(list(cell_v), held=True)
            self.board.command("release")  # by way of an injection, so the step is not taken for a loose wire

    def reset(self) -> None:
        """Stopped, with no fault, and with nominal cells where they can be set."""
        self.board.command("stop")
        self.board.command("release")
        if self._circuit:
            self._circuit.restore()
        if self.bench or self._circuit:
            self.set_cells(self.cells())
        self.board.sample()
        self.board.command("clear")
        self.expect(lambda sample: sample.state == "idle", "the board to be idle before the case")

    def expect(self, condition: Callable[[Sample], object], what: str, timeout_s: float = 1.0) -> Sample:
        """Waits out a measuring pause as well."""
        __tracebackhide__ = True
        sample = self.board.wait_for(condition, timeout_s + self.settings["pause_ms"] / 1000)
        if not condition(sample):
            faults = "".join(f"; {fault.message}" for fault in sample.faults)
            pytest.fail(
                f"Expected {what}, but the state is {sample.state} with cells at {sample.cell_v}{faults}."
            )
        return sample

    def expect_fault(self, name: str, cell: int | None) -> Sample:
        __tracebackhide__ = True
        sample = self.expect(lambda now: now.faults, f"the fault {name}")
        assert [(fault.name, fault.cell) for fault in sample.faults] == [(name, cell)]
        assert sample.state == "fault" and not sample.gates_on
        return sample

    def run_gates(self) -> Sample:
        self.board.command("start", force=True)
        return self.expect(lambda sample: sample.gates_on, "the gates to run")

    def assert_gates_off(self) -> None:
        """By the pins themselves, through the on-board logic analyser."""
        gate_mask = sum(1 << gpio for gpio, _ in self.profile.gate_gpios())
        for probe, (first_gpio, _) in enumerate(self.board.details["probes"], start=1):
            gates = gate_mask >> first_gpio
            trace = self.board.capture(probe, clocks_per_sample=2)
            assert not any(levels & gates for _, levels in trace.changes), f"a gate of module {probe} is on"
