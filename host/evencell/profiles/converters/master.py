"""Profile of the hierarchical system's master."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from balancer.control.master_ports import MOST_PORTS
from balancer.gates.master_table import PERIODS, PIN_NAMES, TAIL_CLOCKS, Modulator
from balancer.gates.timing import CLOCK_NS
from balancer.stm32 import clocks as stm32_clocks
from evencell.profiles import common
from evencell.profiles.can import MasterCan
from evencell.profiles.common import GateSection, Gpio, Section
from evencell.profiles.sensors.can import CanSensors
from evencell.profiles.sensors.ina228 import SHUNT_RANGE_UV, Address, Shunt

_LONGEST_TICK_MS = 10
_LEAST_TEST_MA = 100
_PORT_RANGE_MV = (4000, 60_000)  # the solver's whole numbers stay within 31 bits for these

_RING_BYTES = 3400  # of frames from before a fault; the lease's lists need the rest


class Gates(GateSection):
    first_gpio: Gpio
    frequency_hz: int = Field(ge=50_000, le=150_000)
    dead_time_ns: int = Field(ge=CLOCK_NS, le=2000)
    peak_current_ma: int = Field(ge=1000, le=200_000)


class Transformer(Section):
    leakage_nh: int = Field(ge=100, le=20_000)
    resistance_mohm: float = Field(ge=0.1, le=200)


class Ports(Section):
    rating_ma: int = Field(ge=500, le=20_000)
    trip_ma: int = Field(ge=500, le=40_000)
    test_ma: list[Annotated[int, Field(ge=-20_000, le=20_000)]] = Field(min_length=2, max_length=4)
    sda_gpio: Gpio
    scl_gpio: Gpio
    addresses: list[Address] = Field(default=[0x40, 0x41, 0x44, 0x45], min_length=2, max_length=4)
    shunt_uohm: Shunt


class Plan(Section):
    link_rating_ma: int = Field(default=10_000, ge=100, le=30_000)
    start_spread_bp: int = Field(default=100, ge=2, le=5000)
    stop_spread_bp: int = Field(default=20, ge=1, le=5000)
    shortest_ms: int = Field(default=1500, ge=500, le=60_000)
    least_load_ma: int = Field(default=5000, ge=100, le=1_000_000)


class Simulation(common.Simulation):
    leakage_error_pct: float = Field(default=0, ge=-50, le=100)


class Profile(common.Profile):
    reading_age_s: ClassVar[float] = 0.45  # by when every cell's voltage and SOC has come over the bus
    # For the tick benchmark: until the first plan, and for a start and a change of lags.
    start_ticks: ClassVar[int] = 180
    shortest_run_ticks: ClassVar[int] = 35
    half_bridges = tuple(zip(PIN_NAMES[::2], PIN_NAMES[1::2], strict=True))

    gates: Gates
    transformer: Transformer
    ports: Ports
    plan: Plan = Plan()
    can: MasterCan
    sensors: CanSensors
    simulation: Simulation = Simulation()

    def modulator(self) -> Modulator | stm32_clocks.Modulator:
        if self.is_stm32:
            return stm32_clocks.Modulator(self.gates.frequency_hz, self.gates.dead_time_ns)
        return Modulator(self.can.packs, self.gates.frequency_hz, self.gates.dead_time_ns)

    def firmware_config(self) -> dict[str, Any]:
        return super().firmware_config() | {"ring_bytes": _RING_BYTES}

    def gate_gpios(self) -> list[tuple[int, str]]:
        return list(enumerate(PIN_NAMES[: 2 * self.can.packs], start=self.gates.first_gpio))

    def input_gpios(self) -> list[tuple[int, str]]:
        return [(self.ports.sda_gpio, "SDA"), (self.ports.scl_gpio, "SCL"), *self.can.gpios(self.sensors)]

    def repeat_s(self) -> float:
        return PERIODS * self.modulator().period_clocks / self.clock_hz

    def nominal_aux(self, cell_v: list[float]) -> list[int]:
        """As if the ports carried their test currents, since a port that does not follow is a fault."""
        size = self.cells.count // self.can.packs
        ports_mv = [round(1000 * sum(cell_v[first : first + size])) for first in range(0, len(cell_v), size)]
        unused = [0] * (MOST_PORTS - self.can.packs)
        return ports_mv + unused + self.ports.test_ma + unused

    def check_converter(self) -> None:
        self.can.check(self)
        if self.plan.stop_spread_bp >= self.plan.start_spread_bp:
            raise ValueError("plan.stop_spread_bp is not below plan.start_spread_bp; lower it")
        if self.tick_ms > _LONGEST_TICK_MS:
            raise ValueError(f"the bus is served on every other tick; lower tick_ms to {_LONGEST_TICK_MS}")
        self._check_ports()
        self._check_transformer()
        modulator = self.modulator()
        most_ns = int(self.clock_ns * (modulator.period_clocks // 8 - TAIL_CLOCKS - 2))
        if self.gates.dead_time_ns > most_ns:
            raise ValueError(
                f"the dead time leaves no room for the phase shift; lower gates.dead_time_ns to {most_ns}"
            )

    def _check_ports(self) -> None:
        ports, count = self.ports, self.can.packs
        self.check_i2c_pins(ports.sda_gpio, ports.scl_gpio)
        if len(set(ports.addresses[:count])) < count:
            raise ValueError(f"each port has its own INA228; give ports.addresses {count} different ones")
        if len(ports.test_ma) != count or sum(ports.test_ma) != 0:
            raise ValueError(
                f"what one port gives the others take; give ports.test_ma {count} values that sum to 0"
            )
        if min(ports.test_ma) > -_LEAST_TEST_MA or max(map(abs, ports.test_ma)) > ports.rating_ma:
            raise ValueError(
                f"the largest of ports.test_ma must lie from {_LEAST_TEST_MA} mA to ports.rating_ma; change it"
            )
        if ports.trip_ma < ports.rating_ma * 1.1:
            raise ValueError(
                "ports.trip_ma leaves the loops no room; set it 10 % or more above ports.rating_ma"
            )
        if ports.shunt_uohm > (most_uohm := SHUNT_RANGE_UV * 999 // ports.trip_ma):
            raise ValueError(
                f"ports.trip_ma is beyond the INA228's range; lower ports.shunt_uohm to {most_uohm}"
            )

    def _check_transformer(self) -> None:
        count, hertz, leakage_nh = self.can.packs, self.gates.frequency_hz, self.transformer.leakage_nh
        lowest_mv, start_mv, highest_mv = (
            self.settings[key] * self.cells.count // count
            for key in ("undervoltage_mv", "start_cell_mv", "overvoltage_mv")
        )
        if lowest_mv < _PORT_RANGE_MV[0] or highest_mv > _PORT_RANGE_MV[1]:
            raise ValueError(
                f"a pack may be at {lowest_mv} to {highest_mv} mV, and a port takes {_PORT_RANGE_MV[0]} to"
                f" {_PORT_RANGE_MV[1]} mV; change the cells in a pack or their limits"
            )
        # The hardest task: half of the ports give, a quarter period ahead of the others.
        most_nh = int(1e9 * start_mv / (64 * hertz * self.ports.rating_ma))
        if leakage_nh > most_nh:
            raise ValueError(
                f"packs at {start_mv} mV cannot drive ports.rating_ma through {leakage_nh} nH;"
                f" lower that, or transformer.leakage_nh to {most_nh}"
            )
        # One winding at the end of its pulse, while all others pass through zero flux.
        peak_ma = int(1e9 * highest_mv * (count - 1) / (8 * hertz * count * leakage_nh))
        if peak_ma > self.gates.peak_current_ma:
            raise ValueError(
                f"at the largest phase shift a winding peaks at {peak_ma} mA, beyond gates.peak_current_ma;"
                " raise transformer.leakage_nh or gates.frequency_hz"
            )
