"""Profile of the dual-cell link."""

from typing import Annotated, ClassVar

from pydantic import Field

from balancer.gates.dual_cell_table import LEAST_DEAD_CLOCKS, PERIODS, Modulator
from balancer.gates.facts import DUAL_CELL_GATES
from balancer.gates.facts import DUAL_CELL_LEASE_MS as LEASE_MS
from balancer.gates.timing import CLOCK_NS
from balancer.stm32 import clocks as stm32_clocks
from evencell.profiles import common
from evencell.profiles.common import GateSection, Gpio, Section
from evencell.profiles.sensors.ina228 import Ina228Sensors

COARSEST_OFFSET_STEP_A = 0.2
_LEAST_PERIOD_DEAD_TIMES = 32  # leaves a phase of T/8, and so three quarters of the greatest power
# The loops' whole numbers stay within 31 bits for these.
_CELL_RANGE_MV = (2000, 5000)
_REFERRED_AUX_RANGE_MV = (500, 10_000)
_MOST_PERIOD_CLOCKS = 6250
_MOST_LEAKAGE_CLOCKS = 312.5  # nanohenries, over the clock in nanoseconds


class Gates(GateSection):
    first_gpio: Gpio
    frequency_hz: int = Field(ge=20_000, le=10**9)
    dead_time_ns: int = Field(ge=0, le=2000)
    peak_current_ma: int = Field(ge=1000, le=200_000)
    theta_limit_pct: int = Field(default=16, ge=0, le=16)


class Transformer(Section):
    turns_ratio: float = Field(ge=1, le=50)
    leakage_nh: float = Field(ge=1, le=2500)
    leakage_tolerance_pct: float = Field(default=20, ge=0, le=40)
    resistance_mohm: float = Field(ge=0.1, le=50)
    saturation_ma: int = Field(ge=1000, le=100_000)


class Aux(Section):
    undervoltage_mv: int = Field(default=10_500, ge=1000, le=80_000)
    overvoltage_mv: int = Field(default=15_000, ge=1000, le=80_000)


class Simulation(common.Simulation):
    aux_v: float = Field(default=12, ge=0, le=85)
    leakage_error_pct: float = Field(default=0, ge=-50, le=100)
    reading_errors_mv: list[Annotated[float, Field(ge=-100, le=100)]] = Field(
        default=[0, 0, 0], min_length=3, max_length=3
    )


class Profile(common.Profile):
    half_bridges = (("S1", "S2"), ("S36", "S45"))
    own_settings: ClassVar[dict[str, int]] = {
        "mode": 0,
        "power_mw": 40_000,
        "share_offset_ma": 6000,
        "transfer_offset_ma": 15_000,
        "transfer_spread_mv": 750,
        "aux_full_mv": 14_000,
    }

    gates: Gates
    transformer: Transformer
    aux: Aux = Aux()
    sensors: Ina228Sensors
    simulation: Simulation = Simulation()

    def modulator(self) -> Modulator | stm32_clocks.Modulator:
        kind = stm32_clocks.Modulator if self.is_stm32 else Modulator
        return kind(self.gates.frequency_hz, self.gates.dead_time_ns)

    def gate_gpios(self) -> list[tuple[int, str]]:
        return list(enumerate(DUAL_CELL_GATES, start=self.gates.first_gpio))

    def repeat_s(self) -> float:
        return self.modulator().table_clocks / self.clock_hz

    def nominal_aux(self, cell_v: list[float]) -> list[int]:
        """As if the link were delivering its power, since a link that delivers none is a fault."""
        aux_mv = (self.aux.undervoltage_mv + self.settings["aux_full_mv"]) // 2
        power_mw = self.settings["power_mw"]
        cell_ma = round(power_mw / max(sum(cell_v), 1))
        return [aux_mv, cell_ma, cell_ma, round(1000 * power_mw / aux_mv)]

    def check_converter(self) -> None:
        if self.cells.count != 2:
            raise ValueError("one link serves two cells; set cells.count to 2")
        self._check_voltages()
        self._check_timing()
        if self.tick_ms > LEASE_MS // 3:
            raise ValueError(
                f"the gates park {LEASE_MS} ms after the last tick; lower tick_ms to {LEASE_MS // 3}"
            )
        # A cell's mean current is at most half of the peak.
        half_peak_ma = self.gates.peak_current_ma / 2
        for chip, share in enumerate((1, 1, 2 / self.transformer.turns_ratio)):
            self.sensors.check_range(chip, max(half_peak_ma, self.transformer.saturation_ma) * share)

    def _check_voltages(self) -> None:
        low_mv, high_mv = _CELL_RANGE_MV
        if self.settings["undervoltage_mv"] < low_mv or self.settings["overvoltage_mv"] > high_mv:
            raise ValueError(
                f"the link is for cells of {low_mv} to {high_mv} mV;"
                " keep settings.undervoltage_mv and settings.overvoltage_mv within that"
            )
        aux = self.aux
        if not aux.undervoltage_mv < self.settings["aux_full_mv"] < aux.overvoltage_mv:
            raise ValueError(
                "settings.aux_full_mv is outside the auxiliary battery's limits;"
                " put it between aux.undervoltage_mv and aux.overvoltage_mv"
            )
        low_mv, high_mv = _REFERRED_AUX_RANGE_MV
        ratio = self.transformer.turns_ratio
        if aux.undervoltage_mv < low_mv * ratio or aux.overvoltage_mv > high_mv * ratio:
            raise ValueError(
                f"seen through the transformer, the auxiliary battery must stay within {low_mv} to"
                f" {high_mv} mV; change transformer.turns_ratio"
            )

    def _check_timing(self) -> None:
        gates = self.gates
        clocks = self.clock_hz / gates.frequency_hz
        if clocks > _MOST_PERIOD_CLOCKS or self.transformer.leakage_nh > _MOST_LEAKAGE_CLOCKS * self.clock_ns:
            raise ValueError(
                "at this chip's clock the loops' whole numbers would overflow; keep gates.frequency_hz at"
                f" {self.clock_hz // _MOST_PERIOD_CLOCKS} or more, and transformer.leakage_nh at"
                f" {int(_MOST_LEAKAGE_CLOCKS * self.clock_ns)} or less"
            )
        # A clock of theta moves the winding's mean voltage by (V1 + V2) / clocks.
        step_a = 2 * self.settings["overvoltage_mv"] / (PERIODS * clocks * self.transformer.resistance_mohm)
        if step_a > COARSEST_OFFSET_STEP_A:
            highest_hz = int(gates.frequency_hz * COARSEST_OFFSET_STEP_A / step_a)
            raise ValueError(
                f"at {gates.frequency_hz} Hz a period is {clocks:.4g} clocks, so even 1/{PERIODS} clock of θ"
                f" moves the DC offset by {step_a:.2f} A, where {COARSEST_OFFSET_STEP_A} A must be resolved;"
                f" lower gates.frequency_hz to {highest_hz} or less, and raise transformer.leakage_nh to match"
            )
        common.check_dead_time(gates.dead_time_ns, LEAST_DEAD_CLOCKS * CLOCK_NS)
        modulator = self.modulator()
        if modulator.period_clocks < _LEAST_PERIOD_DEAD_TIMES * modulator.dead_clocks:
            raise ValueError(
                f"a period must last {_LEAST_PERIOD_DEAD_TIMES} dead times to leave room for the phase shift;"
                " lower gates.frequency_hz or gates.dead_time_ns"
            )
