"""Profile of the two-switch flyback ring."""

from typing import Any, Literal

from pydantic import Field

from balancer.gates.flyback_table import MOST_BRIDGES, Sequence, period_clocks
from balancer.gates.timing import CLOCK_NS
from balancer.stm32 import clocks as stm32_clocks
from evencell.profiles import common
from evencell.profiles.common import GateSection, Gpio, Section
from evencell.profiles.flyback.ring import Parts
from evencell.profiles.flyback.timing import REST_NS, RUNGS, Demands, Rung, derive_ladder
from evencell.profiles.sensors.ltc6811 import Ltc6811Sensors

SHORTEST_PULSE_NS = 100  # a gate driver would not pass much less
_MOST_STM32_BRIDGES = 6


class Gates(GateSection):
    first_gpio: Gpio
    frequency_hz: int = Field(ge=10_000, le=500_000)
    t1_ns: int = Field(ge=SHORTEST_PULSE_NS + CLOCK_NS)
    t2_ns: int = Field(ge=SHORTEST_PULSE_NS + CLOCK_NS)
    peak_current_ma: int = Field(ge=100, le=50_000)


class Control(Section):
    method: Literal["distributed", "conventional"] = "distributed"
    rule: Literal["mean", "largest"] = "mean"
    pulses_by_pattern: bool = False  # longer ones while every bridge plays P1
    rungs: int = Field(default=RUNGS, ge=1, le=16)
    dead_band_mv: int = Field(default=6, ge=1, le=1000)
    hysteresis_mv: int = Field(default=5, ge=1, le=1000)


class RingParts(Section):
    magnetizing_nh: float = Field(ge=100, le=1e7)
    series_nh: float = Field(ge=100, le=1e7)
    leakage_nh: float = Field(ge=1, le=1e6)
    tolerance_pct: float = Field(default=5, ge=0, le=50)
    switch_mohm: float = Field(default=20, ge=0, le=1000)
    winding_mohm: float = Field(default=50, ge=0, le=1000)
    diode_mv: float = Field(default=265, ge=50, le=1500)
    diode_mohm: float = Field(default=60, ge=0, le=1000)

    def parts(self, bridges: int) -> Parts:
        return Parts(
            bridges,
            magnetizing_h=self.magnetizing_nh * 1e-9,
            series_h=self.series_nh * 1e-9,
            leakage_h=self.leakage_nh * 1e-9,
            switch_ohm=self.switch_mohm * 1e-3,
            winding_ohm=self.winding_mohm * 1e-3,
            diode_v=self.diode_mv * 1e-3,
            diode_ohm=self.diode_mohm * 1e-3,
        )


class Profile(common.Profile):
    gates: Gates
    control: Control = Control()
    ring: RingParts
    sensors: Ltc6811Sensors

    @property
    def bridges(self) -> int:
        return self.cells.count // 2

    @property
    def period_ns(self) -> int:
        return round(self.repeat_s() * 1e9)

    def ladder(self) -> tuple[Rung, ...]:
        """Safe for every mix of patterns that the method plays."""
        return self._derive(self.control.method == "conventional")

    def together_ladder(self) -> tuple[Rung, ...]:
        """Takes its place while every bridge plays P1, as no P2 then follows. Empty if there is none."""
        wanted = self.control.pulses_by_pattern and self.control.method == "distributed"
        return self._derive(together=True) if wanted else ()

    def _all_rungs(self) -> list[list[int]]:
        return [list(rung) for rung in self.ladder() + self.together_ladder()]

    def _derive(self, together: bool) -> tuple[Rung, ...]:
        demands = Demands(
            self.ring.parts(self.bridges),
            tolerance=self.ring.tolerance_pct / 100,
            period_ns=self.period_ns,
            t1_ns=self.gates.t1_ns,
            t2_ns=self.gates.t2_ns,
            peak_a=self.gates.peak_current_ma / 1000,
            together=together,
        )
        lowest_mv, highest_mv = self.settings["undervoltage_mv"], self.settings["overvoltage_mv"]
        return derive_ladder(demands, lowest_mv, highest_mv, self.control.rungs)

    def firmware_config(self) -> dict[str, Any]:
        return super().firmware_config() | {"ladder": self._all_rungs(), "mixed_rungs": len(self.ladder())}

    def gate_gpios(self) -> list[tuple[int, str]]:
        first = self.gates.first_gpio
        return [(first + bridge, f"the gate of bridge {bridge + 1}") for bridge in range(self.bridges)]

    def repeat_s(self) -> float:
        clocks = stm32_clocks.whole_period_clocks if self.is_stm32 else period_clocks
        return clocks(self.gates.frequency_hz) / self.clock_hz

    def check_converter(self) -> None:
        if self.cells.count % 2 or not 2 <= self.bridges <= MOST_BRIDGES:
            raise ValueError(
                f"cells.count is {self.cells.count}, but a ring has 2 to {MOST_BRIDGES} bridges of two cells;"
                f" use an even count from 4 to {2 * MOST_BRIDGES}"
            )
        if self.is_stm32 and self.bridges > _MOST_STM32_BRIDGES:
            raise ValueError(
                f"TIM1 and TIM8 have {_MOST_STM32_BRIDGES} channels for gates, and {self.bridges} bridges need"
                " one each; lower cells.count, or use an RP2040"
            )
        self.check_dead_band()
        self.check_pulses()
        if self.is_stm32:
            return
        sequence = Sequence(self.gates.frequency_hz, self._all_rungs())
        self.check_table_time(sequence.table_clocks, "raise gates.frequency_hz")

    def unseen_mv(self, bridges: int) -> int:
        # Steps just inside the band add up halfway round the ring, and each end can be an uneven pair.
        wake_mv = self.control.dead_band_mv + self.control.hysteresis_mv
        return wake_mv * (bridges // 2 + 2) // 2

    def check_dead_band(self) -> None:
        unseen_mv = self.unseen_mv(self.bridges)
        if unseen_mv >= self.settings["start_spread_mv"]:
            raise ValueError(
                f"every bridge could idle with the cells {unseen_mv} mV apart; raise settings.start_spread_mv"
                " above that, or lower control.dead_band_mv and control.hysteresis_mv"
            )

    def check_pulses(self) -> None:
        gates = self.gates
        if gates.t1_ns + gates.t2_ns > self.period_ns - REST_NS:
            raise ValueError(
                f"gates.t1_ns and gates.t2_ns take {gates.t1_ns + gates.t2_ns} ns of a {self.period_ns} ns period,"
                " which leaves the windings no time to reset; shorten them or lower gates.frequency_hz"
            )
        shortest_ns = min(min(t1_ns, t2_ns) for _, t1_ns, t2_ns in self._all_rungs())
        if shortest_ns < SHORTEST_PULSE_NS:
            raise ValueError(
                f"the current limit and the reset need {shortest_ns} ns pulses, and the shortest allowed is"
                f" {SHORTEST_PULSE_NS} ns; raise gates.peak_current_ma, ring.series_nh or settings.undervoltage_mv"
            )
