"""Profile of the series-resonant balancer."""

import math

from pydantic import Field

from balancer.control.zcs import PulseLadder
from balancer.gates.timing import CLOCK_HZ, CLOCK_NS
from balancer.gates.zcs_table import (
    GATE_COUNT,
    LONGEST_STEP_CLOCKS,
    PIN_NAMES,
    READ_CLOCKS,
    STEP_CLOCKS,
    Sequence,
)
from evencell.profiles import common
from evencell.profiles.common import GateSection, Gpio, Section
from evencell.profiles.sensors.ads1115 import Ads1115Sensors

LEAST_DEAD_TIME_NS = 100  # one step of the PIO program takes 96


class Gates(GateSection):
    module_gpios: list[Gpio] = Field(min_length=1, max_length=2)
    frequency_hz: int = Field(ge=1000, le=200_000)
    t1_ns: int = Field(ge=500, le=LONGEST_STEP_CLOCKS * CLOCK_NS)
    detect_ns: int = Field(ge=200)
    dead_time_ns: int = Field(ge=0, le=10_000)
    dwell_cycles: int = Field(default=10, ge=1, le=200)
    synchronous_rectification: bool = True
    peak_current_ma: int = Field(default=3000, ge=100, le=50_000)
    soft_start_ms: int = Field(default=10_000, ge=100, le=600_000)


class Tank(Section):
    inductance_nh: float = Field(ge=10, le=1e7)
    capacitance_nf: float = Field(ge=1, le=1e6)
    resistance_mohm: float = Field(ge=1, le=1e5)
    magnetizing_uh: float = Field(default=3000, ge=1, le=1e6)
    bus_capacitance_uf: float = Field(default=15_000, ge=100, le=1e7)
    comparator_threshold_ma: float = Field(default=50, ge=1, le=10_000)

    @property
    def resonant_hz(self) -> float:
        return 1e9 / (2 * math.pi * math.sqrt(self.inductance_nh * self.capacitance_nf))

    @property
    def impedance_ohm(self) -> float:
        return math.sqrt(self.inductance_nh / self.capacitance_nf)


class Simulation(common.Simulation):
    ideal_transformer: bool = False
    held_bus_v: float | None = Field(default=None, ge=0, le=60)


class Profile(common.Profile):
    half_bridges = (("S1", "S2"), ("S3", "S4"), ("S58", "S67"))

    gates: Gates
    tank: Tank
    sensors: Ads1115Sensors
    simulation: Simulation = Simulation()

    def _pins(self, offsets: range) -> list[tuple[int, str]]:
        return [
            (first + offset, f"{PIN_NAMES[offset]} of module {module}")
            for module, first in enumerate(self.gates.module_gpios, start=1)
            for offset in offsets
        ]

    def gate_gpios(self) -> list[tuple[int, str]]:
        return self._pins(range(GATE_COUNT))

    def input_gpios(self) -> list[tuple[int, str]]:
        return self._pins(range(GATE_COUNT, len(PIN_NAMES)))

    def repeat_s(self) -> float:
        return 2 * self.gates.dwell_cycles * math.ceil(CLOCK_HZ / self.gates.frequency_hz) / CLOCK_HZ

    def nominal_aux(self, cell_v: list[float]) -> list[int]:
        return [round(1000 * sum(cell_v) / len(cell_v) / 2)]

    def check_converter(self) -> None:
        modules = len(self.gates.module_gpios)
        if self.cells.count != 2 * modules:
            raise ValueError(
                f"gates.module_gpios lists {modules} module(s), so cells.count must be {2 * modules}"
            )
        if self.tank.resistance_mohm / 1000 > self.tank.impedance_ohm / 2:
            raise ValueError("the tank's Q is below 2, so it hardly resonates; lower tank.resistance_mohm")
        self._check_timing()
        widths_ns = PulseLadder(self.firmware_config()).widths_ns
        shortest_ns = (2 * STEP_CLOCKS + READ_CLOCKS) * CLOCK_NS
        if widths_ns[0] < shortest_ns:
            raise ValueError(
                f"the current limit needs {widths_ns[0]} ns pulses, and the shortest possible is"
                f" {shortest_ns} ns; raise gates.peak_current_ma or tank.inductance_nh"
            )
        try:
            sequence = Sequence(self.gates.model_dump(), widths_ns)
        except ValueError as error:
            raise ValueError(
                f"{error}, and the PIO program needs {STEP_CLOCKS} to {LONGEST_STEP_CLOCKS};"
                " change gates.frequency_hz or gates.t1_ns"
            ) from error
        self.check_table_time(sequence.table_clocks, "lower gates.dwell_cycles")

    def _check_timing(self) -> None:
        gates, resonant_hz = self.gates, self.tank.resonant_hz
        common.check_dead_time(gates.dead_time_ns, LEAST_DEAD_TIME_NS)
        if gates.frequency_hz >= resonant_hz:
            raise ValueError(
                f"gates.frequency_hz ({gates.frequency_hz}) must be below the tank's resonance"
                f" ({resonant_hz:.0f} Hz), or the current is never zero at a switching edge"
            )
        half_resonance_ns = 1e9 / resonant_hz / 2
        if not half_resonance_ns / 2 < gates.t1_ns < half_resonance_ns:
            raise ValueError(
                f"gates.t1_ns ({gates.t1_ns}) must lie between the tank current's peak and its zero:"
                f" {half_resonance_ns / 2:.0f} to {half_resonance_ns:.0f}"
            )
        if gates.detect_ns > gates.t1_ns * 3 // 4:
            raise ValueError(
                f"gates.detect_ns ({gates.detect_ns}) must lie well inside the first pulse:"
                f" at most {gates.t1_ns * 3 // 4}"
            )
        if half_resonance_ns + gates.dead_time_ns > 1e9 / gates.frequency_hz / 2:
            raise ValueError(
                "the tank current is still flowing when the dead time begins;"
                " lower gates.frequency_hz or gates.dead_time_ns"
            )
