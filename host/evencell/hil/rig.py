"""What a HIL case can do to a board, whatever stands behind its port."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pytest

from balancer.gates.timing import CLOCK_NS
from evencell.device.board import Board
from evencell.device.telemetry import Sample
from evencell.hil.edges import dead_time_faults, rejoined
from evencell.hil.figures import Figure, Overlay, current_figure
from evencell.profiles.common import Profile
from evencell.sim.circuit import PoweredCircuit, Scope
from evencell.sim.noise import Noise
from evencell.waveforms.capture import Floats, from_trace
from evencell.waveforms.logic import LogicTrace
from evencell.waveforms.reference import Reference, rms_error

_MOST_RMS_ERROR = 0.02


class Rig:
    """A bench board takes injected readings while its gates run. A simulated circuit can be changed and
    probed. A real power stage allows neither, so cases that need them skip there."""

    def __init__(self, board: Board, profile: Profile, noise_seed: int | None = None) -> None:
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
        self.figures: list[Figure | Overlay] = []  # of the running case, for the report; as are the notes
        self.notes: list[str] = []
        self._noise = None if noise_seed is None else Noise(noise_seed)
        if self._noise and simulation:
            self._noise.disturb_sensors(simulation)
        # By how much the time between two captured edges may be wrong, besides the resolution.
        self.jitter_ns = 0 if simulation and not self._noise else CLOCK_NS

    def identity(self) -> dict[str, str | bool]:
        known = {key: str(self.board.details[key]) for key in ("board", "serial", "firmware", "build")}
        return {"port": self.board.port.name, "bench": bool(self.bench), **known}

    @property
    def circuit(self) -> PoweredCircuit:
        if self._circuit is None:
            pytest.skip("needs the probes of a simulated power stage")
        return self._circuit

    @property
    def has_circuit(self) -> bool:
        return self._circuit is not None

    def need_reference_design(self, differences: Sequence[str]) -> None:
        if differences:
            pytest.skip(
                f"the stored waveform is of the reference design; this differs in {', '.join(differences)}"
            )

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
        hold: bool = False,
    ) -> None:
        aux = self.profile.nominal_aux(list(cell_v)) if aux is None else aux
        self.board.inject(
            cell_v,
            aux,
            temperature_c=temperature_c,
            comparators=comparators,
            fault_input=fault_input,
            jump=jump,
            hold=hold,
        )

    def set_cells(self, cell_v: Sequence[float]) -> None:
        """Give the cells these voltages in a way that lets the gates run."""
        self.need_stimulus()
        self.inject(cell_v)
        if not self.bench:
            self.circuit.set_cells(list(cell_v), held=True)
            if (age_s := getattr(self.profile, "reading_age_s", 0)) and self.board.port.simulation:
                self.board.port.simulation.run(age_s)  # other boards measure the cells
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
        if self._noise and self.board.port.simulation:  # nor is a real host in step with the tick
            self.board.port.simulation.run(self._noise.random.uniform(0, self.profile.tick_ms / 1000))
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
        if (latched := [(fault.name, fault.cell) for fault in sample.faults]) != [(name, cell)]:
            pytest.fail(f"Expected the fault {(name, cell)} alone, but the board has {latched}.")
        if sample.state != "fault" or sample.gates_on:
            pytest.fail(
                f"With {name} latched, the state is {sample.state} and gates_on is {sample.gates_on}."
            )
        return sample

    @contextlib.contextmanager
    def changed_settings(self, **values: int) -> Iterator[None]:
        self.board.command("set", values=values)
        try:
            yield
        finally:
            self.board.command("set", values={key: self.settings[key] for key in values})

    def run_gates(self, force: bool = True) -> Sample:
        """Without force, the firmware itself must decide to balance."""
        self.board.command("start", force=force)
        return self.expect(lambda sample: sample.gates_on, "the gates to run")

    def gate_mask(self, probe: int = 1) -> int:
        """Which of a capture's channels are gates."""
        first_gpio, names = self.board.details["probes"][probe - 1]
        gates = sum(1 << gpio for gpio, _ in self.profile.gate_gpios())
        return int(gates >> first_gpio & (1 << len(names)) - 1)

    def capture(self, probe: int = 1, clocks_per_sample: int = 2) -> LogicTrace:
        """By the on-board logic analyser. The trace also goes into the report."""
        if self.profile.is_stm32 and not self.board.port.simulation:
            pytest.skip("needs a logic analyser, and an STM32 has none on board")
        trace = self.board.capture(probe, clocks_per_sample)
        if self._noise:
            trace = self._noise.jitter(trace)
        if self.jitter_ns:
            trace = rejoined(trace, self.gate_mask(probe))
        self.figures.append(Figure(f"Pins of module {probe}", from_trace(trace, self.board.port.name)))
        return trace

    def probe_current(self, tank: int, start_s: float, step_s: float, samples: int) -> Floats:
        """Of a simulated tank or winding, counted from 1, from a time on the simulation's clock."""
        circuit, simulation = self.circuit, self.board.port.simulation
        assert simulation
        circuit.scope = scope = Scope(tank - 1, start_s, step_s)
        try:
            simulation.run(start_s - simulation.time_s + samples * step_s + self.profile.repeat_s())
        finally:
            circuit.scope = None
        if len(scope.current_a) < samples:
            pytest.fail("The gates stopped while the current was being recorded.")
        return np.array(scope.current_a[:samples])

    def overlay(self, expected: LogicTrace) -> None:
        """Draw the last capture over what it should have been."""
        if isinstance(figure := self.figures[-1], Figure):
            figure.reference = from_trace(expected, "expected")

    def assert_none(self, differences: Sequence[str]) -> None:
        """Fails with the first of a judge's findings, and marks its time in the last capture."""
        __tracebackhide__ = True
        if not differences:
            return
        figure, at = self.figures[-1] if self.figures else None, re.search(r"\bat (\d+) ns", differences[0])
        if at and isinstance(figure, Figure):
            figure.mark_s = int(at[1]) / 1e9
        more = [f"and {len(differences) - 5} more"] * (len(differences) > 5)
        pytest.fail("\n".join([*differences[:5], *more]))

    def assert_dead_time(self, trace: LogicTrace, least_ns: float) -> None:
        """Between the two switches of each of the profile's half-bridges."""
        __tracebackhide__ = True
        pairs = [pair for pair in self.profile.half_bridges if set(pair) <= set(trace.channels)]
        if not pairs or len(trace.changes) < 3:
            pytest.fail("The trace has no half-bridge that switches, so it shows no dead time.")
        least_ns -= self.profile.rounding_ns
        self.assert_none(
            dead_time_faults(
                trace.changes, trace.channels, pairs, least_ns, self.jitter_ns, trace.resolution_ns
            )
        )

    def assert_current(self, reference: Reference, tank: int, start_s: float, sweeps: int = 1) -> None:
        """The mean of some sweeps, the first from `start_s`, is the reference's to within 2 % RMS."""
        __tracebackhide__ = True
        size = len(reference.current_a)
        swept_a = self.probe_current(tank, start_s, float(reference.time_s[1]), sweeps * size)
        current_a = swept_a.reshape(sweeps, size).mean(axis=0)
        error = rms_error(current_a, reference.current_a)
        title = f"Current against ngspice: {error:.2%} RMS error"
        self.figures.append(current_figure(title, self.board.port.name, current_a, reference))
        if not error < _MOST_RMS_ERROR:
            pytest.fail(
                f"The current is {error:.1%} RMS off the reference; the limit is {_MOST_RMS_ERROR:.0%}."
            )

    def assert_gates_off(self) -> None:
        """By the pins themselves, through the on-board logic analyser."""
        __tracebackhide__ = True
        for probe in range(1, len(self.board.details["probes"]) + 1):
            trace, gates = self.capture(probe), self.gate_mask(probe)
            if any(levels & gates for _, levels in trace.changes):
                pytest.fail(f"A gate of module {probe} is on, and all should be off.")
            self.figures.pop()  # flat lines
