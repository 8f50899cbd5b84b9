"""Profile of the multi-winding LLC equalizer."""

from typing import Annotated

from pydantic import Field

from balancer.control.llc import GATE_NAMES, longest_on_ns, lowest_impedance_ohm, peak_bound_ma
from balancer.gates.llc_table import Drive
from balancer.stm32 import clocks as stm32_clocks
from evencell.profiles import common
from evencell.profiles.common import GateSection, Gpio, Section
from evencell.profiles.sensors.ltc6811 import Ltc6811Sensors

LEAST_DEAD_TIME_NS = 100
_LEAST_DUTY = 0.25  # below it, the tanks ring through the body diodes for longer than they are driven
_LEAST_MAGNETIZING_RATIO = 10


class Gates(GateSection):
    pwm_gpio: Gpio
    frequency_hz: int = Field(ge=10_000, le=1_000_000)
    dead_time_ns: int = Field(ge=0, le=10_000)
    peak_current_ma: int = Field(default=5000, ge=100, le=50_000)


class Tank(Section):
    inductance_nh: float = Field(ge=50, le=1e6)
    capacitance_nf: float = Field(ge=10, le=1e5)
    inductance_tolerance_pct: float = Field(ge=0, le=50)
    capacitance_tolerance_pct: float = Field(ge=0, le=50)
    winding_mohm: float = Field(ge=1, le=1e4)
    switch_mohm: float = Field(ge=0, le=1e4)
    magnetizing_uh: float = Field(default=91, ge=1, le=1e6)
    switch_capacitance_pf: float = Field(default=1200, ge=50, le=20_000)


class Simulation(common.Simulation):
    inductance_scale: list[Annotated[float, Field(ge=0.5, le=2)]] | None = None


class Profile(common.Profile):
    half_bridges = (GATE_NAMES,)

    gates: Gates
    tank: Tank
    sensors: Ltc6811Sensors
    simulation: Simulation = Simulation()

    def drive(self) -> Drive | stm32_clocks.Drive:
        kind = stm32_clocks.Drive if self.is_stm32 else Drive
        return kind(self.gates.frequency_hz, longest_on_ns(self.tank.model_dump()), self.gates.dead_time_ns)

    def gate_gpios(self) -> list[tuple[int, str]]:
        return list(enumerate(GATE_NAMES, start=self.gates.pwm_gpio))

    def repeat_s(self) -> float:
        return self.drive().period_clocks / self.clock_hz

    def check_converter(self) -> None:
        self.check_one_each(self.simulation.inductance_scale, "simulation.inductance_scale", "factor")
        self._check_tank()
        self._check_timing()

    def _check_tank(self) -> None:
        tank, values = self.tank, self.tank.model_dump()
        if (tank.winding_mohm + tank.switch_mohm) / 1000 > lowest_impedance_ohm(values) / 2:
            raise ValueError("the tank's Q is below 2, so it hardly resonates; lower tank.winding_mohm")
        if tank.magnetizing_uh * 1000 < _LEAST_MAGNETIZING_RATIO * tank.inductance_nh:
            raise ValueError(
                "the magnetising inductance is so low that it shifts the resonance; raise tank.magnetizing_uh"
                f" to {_LEAST_MAGNETIZING_RATIO} times tank.inductance_nh"
            )
        full_mv = self.settings["overvoltage_mv"]
        if (needed_ma := peak_bound_ma(values, full_mv, full_mv)) > self.gates.peak_current_ma:
            raise ValueError(
                f"even between full cells, the clamp diodes only hold the tank current to {needed_ma} mA;"
                " raise gates.peak_current_ma or tank.inductance_nh"
            )

    def _check_timing(self) -> None:
        gates = self.gates
        common.check_dead_time(gates.dead_time_ns, LEAST_DEAD_TIME_NS)
        try:
            drive = self.drive()
        except ValueError as error:
            too_long = "generator" in str(error)
            cure = (
                "raise gates.frequency_hz" if too_long else "lower gates.frequency_hz or gates.dead_time_ns"
            )
            raise ValueError(f"{error}; {cure}") from error
        duty = drive.on_time_ns * gates.frequency_hz / 1e9
        if duty < _LEAST_DUTY:
            raise ValueError(
                f"the tank allows an on-time of {drive.on_time_ns} ns, only {duty:.0%} of the period;"
                f" raise gates.frequency_hz to at least {_LEAST_DUTY * 1e9 / drive.on_time_ns + 1:.0f}"
            )
        if isinstance(drive, Drive):
            self.check_table_time(drive.table_clocks, "raise gates.frequency_hz")
