"""Everything outside the microcontroller. It sees only pins and buses."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from evencell.profiles.common import Profile
from evencell.sim.can.on_chip import OnChipCan
from evencell.sim.cells import Cell
from evencell.sim.chips.interfaces import I2cChip, SpiChip, SpiGpios, TwinnedSpiChip
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.wire import Wire

COMPARATOR_DELAY_S = 100e-9


class Stage(Protocol):
    """A converter's power circuit and its cells. It starts at switching level, with its gates off."""

    cells: list[Cell]
    load_a: float
    peak_current_a: float
    shoot_through: bool

    @property
    def charge_c(self) -> list[float]: ...

    def set_gates(self, module: int, time_s: float, gates: int) -> None: ...

    def tank_current_a(self, module: int, time_s: float) -> float: ...

    def average(self, module: int, time_s: float, pattern: GatePattern) -> None: ...

    def advance(self, time_s: float) -> None: ...


class Circuit:
    """A bare board: nothing is wired to it. It can still log its pins, as a logic analyser would."""

    def __init__(self) -> None:
        self.pins: dict[str, int] = {}  # if it is wired to an STM32: the GPIO that each named pin stands for
        self.on_chip_can: OnChipCan | None = None  # an STM32's controller, if it is on a bus
        self.i2c_gpios: tuple[int, int] | None = None  # SDA, SCL
        self.i2c: dict[int, I2cChip] = {}
        self.spi_gpios: SpiGpios | None = None
        self.spi: TwinnedSpiChip | None = None  # the cell monitor
        self.served_spi: dict[SpiGpios, SpiChip] = {}  # any others; they have no twin
        self.can_side: Any = None  # see can/alone.py
        self.wires: dict[int, Wire] = {}  # by GPIO; they lock state machines together
        self.driven_mask = 0  # GPIOs that the circuit drives
        self.levels = 0  # GPIOs that the microcontroller drives high, apart from the chip select
        self.edges: list[tuple[float, int]] | None = None  # assign a list to log (time_s, levels)
        self.disturbances = 0  # counts changes from outside, after which nothing may be assumed to repeat

    def add_spi(self, gpios: SpiGpios, chip: SpiChip) -> None:
        """Before a board is put into the circuit."""
        self.served_spi[gpios] = chip

    def all_spi_chips(self) -> dict[SpiGpios, SpiChip]:
        monitor: dict[SpiGpios, SpiChip] = {self.spi_gpios: self.spi} if self.spi_gpios and self.spi else {}
        return monitor | self.served_spi

    def drive(self, time_s: float, levels: int) -> None:
        self.levels = levels
        if self.edges is not None:
            self.edges.append((time_s, levels))

    def short_wire(self, gpio: int, level: int | None) -> None:
        """For every board on it, to ground or to the supply."""
        self.wires[gpio].stuck = level
        self.disturbances += 1

    def cut_wire(self, gpio: int) -> None:
        """Only this board's connection, and for good."""
        self.wires[gpio] = Wire()
        self.disturbances += 1

    def sense(self, time_s: float) -> int:
        """The levels on `driven_mask`."""
        return 0

    def needs_every_edge(self) -> bool:
        return self.edges is not None

    def average(self, first_gpio: int, time_s: float, pattern: GatePattern | None) -> None:
        """The gates from this GPIO up now repeat the pattern unseen; with None, edges follow again."""


@dataclass
class Module:
    """Consecutive GPIOs: the gates, then the comparators."""

    first_gpio: int
    gate_count: int
    comparator_count: int = 0
    comparators: Callable[[int, float], int] | None = None  # their outputs, by module and time
    stage_index: int | None = None  # where other boards share the stage; else its place among the modules
    gates: int = 0
    reading: int = 0
    read_at_s: float = -math.inf


@dataclass
class Scope:
    """A current probe on one module's tank."""

    module: int
    start_s: float
    step_s: float
    current_a: list[float] = field(default_factory=list)


class PoweredCircuit(Circuit):
    def __init__(self, profile: Profile, stage: Stage, modules: list[Module]) -> None:
        super().__init__()
        self.pins = profile.pins
        self.stage = stage
        self.modules = modules
        self._indexed = [(n if m.stage_index is None else m.stage_index, m) for n, m in enumerate(modules)]
        self.scope: Scope | None = None
        self.temperature_c = self._usual_c = profile.simulation.temperature_c
        self.measured_cells = stage.cells
        self.tap_errors_v = [0.0] * len(stage.cells)  # at the top of each cell, as from a loose wire
        self.open_wires: set[int] = set()  # by the index of the cell below; -1 is the pack's negative end
        self._fault_mask = 1 << profile.gates.fault_gpio
        self._fault_input = False
        self._stuck_comparators: dict[int, int] = {}
        self._drivers_dead = False
        self.driven_mask = self._fault_mask
        for module in modules:
            self.driven_mask |= (1 << module.comparator_count) - 1 << module.first_gpio + module.gate_count

    def restore(self) -> None:
        """Undo every fault, and take the probes off."""
        self._fault_input = self._drivers_dead = False
        self._stuck_comparators.clear()
        self.open_wires.clear()
        self.edges = self.scope = None
        self.tap_errors_v = [0.0] * len(self.measured_cells)
        self.temperature_c = self._usual_c
        for chip in self.i2c.values():
            chip.restore()
        for wire in self.wires.values():
            wire.stuck = None
        for spi_chip in self.all_spi_chips().values():
            spi_chip.restore()
        if self.on_chip_can:
            self.on_chip_can.restore()
        self.disturbances += 1

    def set_fault_input(self, active: bool) -> None:
        self._fault_input = active
        self.disturbances += 1

    def stick_comparators(self, module: int, reading: int | None) -> None:
        self._stuck_comparators.pop(module, None)
        if reading is not None:
            self._stuck_comparators[module] = reading
        self.disturbances += 1

    def kill_gate_drivers(self) -> None:
        self._drivers_dead = True
        self.disturbances += 1

    def set_cells(self, cell_v: list[float], held: bool = False) -> None:
        for cell, volts in zip(self.measured_cells, cell_v, strict=True):
            cell.set_voltage(volts)
            cell.held = held
        self.disturbances += 1

    def hold_operating_point(self) -> None:
        """Fix the converter's own capacitors, such as a bus, at the voltage that they have now."""

    def drive(self, time_s: float, levels: int) -> None:
        self.levels = levels
        if self.edges is not None:
            self.edges.append((time_s, levels))
        self._sample_scope(time_s)
        for index, module in self._indexed:
            gates = levels >> module.first_gpio & (1 << module.gate_count) - 1
            if gates != module.gates:
                module.gates = gates
                self.stage.set_gates(index, time_s, 0 if self._drivers_dead else gates)

    def sense(self, time_s: float) -> int:
        levels = self._fault_mask if self._fault_input else 0
        for index, module in self._indexed:
            if module.comparators:
                if time_s - module.read_at_s >= COMPARATOR_DELAY_S:
                    self._sample_scope(time_s)
                    module.reading, module.read_at_s = module.comparators(index, time_s), time_s
                reading = self._stuck_comparators.get(index, module.reading)
                levels |= reading << module.first_gpio + module.gate_count
        return levels

    def advance(self, time_s: float) -> None:
        self._sample_scope(time_s)
        self.stage.advance(time_s)

    def needs_every_edge(self) -> bool:
        return self.edges is not None or self.scope is not None

    def average(self, first_gpio: int, time_s: float, pattern: GatePattern | None) -> None:
        for index, module in self._indexed:
            if module.first_gpio != first_gpio:
                continue
            module.read_at_s = math.inf if pattern else -math.inf  # nothing reads comparators meanwhile
            if pattern and not self._drivers_dead:
                self.stage.average(index, time_s, pattern)
            else:
                self.stage.set_gates(index, time_s, 0 if self._drivers_dead else module.gates)

    def _sample_scope(self, time_s: float) -> None:
        if scope := self.scope:
            while (at_s := scope.start_s + scope.step_s * len(scope.current_a)) <= time_s:
                scope.current_a.append(self.stage.tank_current_a(scope.module, at_s))
