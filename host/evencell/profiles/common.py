"""The parts of a profile that every converter has."""

import hashlib
import json
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from balancer import settings as live_settings
from balancer.gates.timing import CLOCK_HZ, LEASE_MS, lease_tables
from balancer.stm32 import clocks as stm32_clocks
from evencell.profiles import stm32

Gpio = Annotated[int, Field(ge=0, le=28)]
CellVolts = Annotated[float, Field(ge=0, le=60)]
OneOrEach = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Chemistry = Literal["lead-acid", "nmc", "lfp", "supercapacitor"]
STM32_CHIPS = ("stm32f405", "stm32f407")

PICO_INTERNAL_GPIOS = (23, 24, 25)

_CHEMISTRY_KEYS = (
    "undervoltage_mv",
    "start_cell_mv",
    "overvoltage_mv",
    "undertemperature_c",
    "overtemperature_c",
    "wire_step_mv",
    "wire_slip_mv",
)
_CHEMISTRIES = {
    "lead-acid": (10500, 11500, 14700, -20, 50, 600, 60),  # a 12 V block
    "nmc": (2700, 3300, 4250, 0, 55, 400, 15),
    "lfp": (2500, 3400, 3650, 0, 55, 400, 15),  # above the plateau, which says nothing about charge
    "supercapacitor": (0, 1000, 2750, -35, 65, 400, 15),
}
_DEFAULT_SETTINGS = {
    "start_spread_mv": 30,
    "stop_spread_mv": 10,
    "run_ms": 5000,
    "pause_ms": 300,
    "no_effect_s": 14400,
    "autostart": 1,
}


def check_dead_time(dead_time_ns: int, least_ns: int) -> None:
    if dead_time_ns < least_ns:
        raise ValueError(
            f"gates.dead_time_ns is {dead_time_ns}, too little to keep a half-bridge from"
            f" conducting through; use at least {least_ns}"
        )


def chemistry_settings(chemistry: str) -> dict[str, int]:
    return dict(zip(_CHEMISTRY_KEYS, _CHEMISTRIES.get(chemistry, ()), strict=False))


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Cells(Section):
    count: int = Field(ge=2, le=24)
    chemistry: Chemistry


class Simulation(Section):
    cell_v: list[CellVolts] | None = None
    capacity_mah: float = Field(default=7000, ge=0.001, le=1e7)
    demo_capacity_mah: float = Field(default=5, ge=0.001, le=1e7)
    resistance_mohm: float = Field(default=25, ge=0, le=1000)
    relaxation_mohm: float = Field(default=20, ge=0, le=1000)
    relaxation_s: float = Field(default=20, ge=0.01, le=1e5)
    temperature_c: float = Field(default=25, ge=-60, le=150)


class SensorSection(Section):
    chip: str
    thermistor_cell: int = Field(default=1, ge=1)

    def gpios(self) -> list[tuple[int, str]]:
        raise NotImplementedError

    def check(self, profile: "Profile") -> None:
        raise NotImplementedError


class GateSection(Section):
    fault_gpio: Gpio


class Profile(Section):
    """A converter's subclass adds its sections and fills in the methods that raise NotImplementedError."""

    half_bridges: ClassVar[tuple[tuple[str, str], ...]] = ()  # pins that gates.dead_time_ns keeps apart
    own_settings: ClassVar[dict[str, int]] = {}  # defaults of the live settings that only this converter has

    version: Literal[1]
    name: str = Field(min_length=1, max_length=40)
    summary: str = Field(default="", max_length=200)
    converter: str
    chip: Literal["rp2040", "stm32f405", "stm32f407"] = "rp2040"
    pins: dict[str, int] = {}  # on an STM32, the line that each named pin is; made from the pin keys
    tick_ms: int = Field(default=100, ge=10, le=100)
    cells: Cells
    settings: dict[str, int]
    gates: GateSection
    sensors: SensorSection
    simulation: Simulation = Simulation()

    @property
    def is_stm32(self) -> bool:
        return self.chip in STM32_CHIPS

    @property
    def saves_heap(self) -> bool:
        """Its shared code is built as bytecode, and it keeps fewer frames."""
        return self.is_stm32 and self.converter not in stm32.FROZEN_ONLY

    @property
    def clock_hz(self) -> int:
        """Of whatever times the gates."""
        return stm32_clocks.CLOCK_HZ if self.is_stm32 else CLOCK_HZ

    @property
    def clock_ns(self) -> float:
        return 1e9 / self.clock_hz

    @property
    def rounding_ns(self) -> int:
        """By how much the time between two edges can be off, once both are given in whole nanoseconds."""
        return int(self.is_stm32)

    def gate_gpios(self) -> list[tuple[int, str]]:
        raise NotImplementedError

    def input_gpios(self) -> list[tuple[int, str]]:
        """Any others that the converter uses."""
        return []

    def check_converter(self) -> None:
        raise NotImplementedError

    def repeat_s(self) -> float:
        """How long the gates take to come back to the same point of their pattern."""
        raise NotImplementedError

    def nominal_aux(self, cell_v: list[float]) -> list[int]:
        """What the converter's own inputs read when all is well, for injection."""
        return []

    @model_validator(mode="before")
    @classmethod
    def _number_lines(cls, raw: dict[str, Any]) -> dict[str, Any]:
        return stm32.number_lines(raw) if raw.get("chip") in STM32_CHIPS else raw

    @model_validator(mode="before")
    @classmethod
    def _fill_settings(cls, raw: dict[str, Any]) -> dict[str, Any]:
        cells, given = raw.get("cells"), raw.get("settings", {})
        if not isinstance(given, dict):
            return raw
        by_chemistry = chemistry_settings(str(cells.get("chemistry"))) if isinstance(cells, dict) else {}
        given = {key: int(v) if key == "autostart" and isinstance(v, bool) else v for key, v in given.items()}
        return raw | {"settings": _DEFAULT_SETTINGS | cls.own_settings | by_chemistry | given}

    @model_validator(mode="after")
    def _check(self) -> Self:
        live_settings.check(self.settings, live_settings.RANGES | self.own_settings)
        self.check_one_each(self.simulation.cell_v, "simulation.cell_v", "voltage")
        self.check_converter()
        self.sensors.check(self)
        if self.sensors.thermistor_cell > self.cells.count:
            raise ValueError(f"sensors.thermistor_cell must be one of the {self.cells.count} cells")
        if self.is_stm32:
            self._check_timer_pins()
        else:
            self._check_pins()
        return self

    def _check_pins(self) -> None:
        users: dict[int, str] = {}
        fault_input = (self.gates.fault_gpio, "the fault input")
        for gpio, user in [*self.gate_gpios(), *self.input_gpios(), *self.sensors.gpios(), fault_input]:
            if gpio > 28 or gpio in PICO_INTERNAL_GPIOS:
                raise ValueError(f"{user} would be on GP{gpio}, which a Pico does not bring out; move it")
            if gpio in users:
                raise ValueError(f"GP{gpio} is both {users[gpio]} and {user}; move one of them")
            users[gpio] = user

    def _timer_outputs(self) -> list[stm32.Output]:
        return stm32.gate_outputs(self.pins, self.gate_gpios(), self.gates.fault_gpio)

    def _check_timer_pins(self) -> None:
        outputs = self._timer_outputs()
        stm32.check_outputs(outputs, paired=bool(self.half_bridges))
        stm32.check_break_inputs(self.pins, self.gates.fault_gpio, outputs)
        lines = {line for line, _ in [*self.gate_gpios(), *self.input_gpios(), *self.sensors.gpios()]}
        for name, line in self.pins.items():
            if line not in lines and line != self.gates.fault_gpio:
                raise ValueError(f"nothing uses {name}; remove it")

    def pin_names(self, *lines: int) -> tuple[str, ...]:
        names = {line: name for name, line in self.pins.items()}
        return tuple(names.get(line, "no pin") for line in lines)

    def check_spi_pins(self, sck_gpio: int, mosi_gpio: int, miso_gpio: int) -> None:
        gpios = sck_gpio, mosi_gpio, miso_gpio
        if self.is_stm32:
            stm32.check_bus(self.pin_names(*gpios), stm32.SPI_BUSES, "SCK, MOSI and MISO")
        elif [gpio & 11 for gpio in gpios] != [sck_gpio & 8 | role for role in (2, 3, 0)]:
            raise ValueError(
                f"GP{sck_gpio}, GP{mosi_gpio} and GP{miso_gpio} are not SCK, MOSI and MISO of"
                " one SPI controller; use a set such as 18, 19 and 16, or 10, 11 and 12"
            )

    def check_i2c_pins(self, sda_gpio: int, scl_gpio: int) -> None:
        if self.is_stm32:
            stm32.check_bus(self.pin_names(sda_gpio, scl_gpio), stm32.I2C_BUSES, "SDA and SCL")
        elif sda_gpio % 2 or scl_gpio % 4 != sda_gpio % 4 + 1:
            raise ValueError(
                f"GP{sda_gpio} and GP{scl_gpio} are not SDA and SCL of one I2C controller;"
                " use an even pin and the one after it"
            )

    def check_one_each(self, values: list[float] | None, key: str, what: str) -> None:
        if values is not None and len(values) != self.cells.count:
            raise ValueError(f"{key} needs one {what} for each of the {self.cells.count} cells")

    def check_table_time(self, table_clocks: int, cure: str) -> None:
        """One table must finish between two ticks, and the lease must outlast a late one."""
        table_ms = table_clocks * 1000 / CLOCK_HZ
        if table_ms > self.tick_ms / 2 or lease_tables(table_clocks) * table_ms < 1.5 * self.tick_ms:
            raise ValueError(
                f"the gate pattern repeats every {table_ms:.1f} ms, too slowly for a {self.tick_ms} ms tick"
                f" and the {LEASE_MS} ms lease; {cure}"
            )

    def firmware_config(self) -> dict[str, Any]:
        config = self.model_dump(exclude={"simulation", "summary", "pins"})
        gates = [gpio for gpio, _ in self.gate_gpios()]
        if not self.is_stm32:
            return config | {"gate_gpios": gates}
        if self.saves_heap:
            config["ring_bytes"] = stm32.SMALL_RING_BYTES
        config["gates"]["outputs"] = [list(output) for output in self._timer_outputs()]
        # MicroPython leaves the P off a pin's name.
        config["pins"] = {name[1:]: line for name, line in self.pins.items()}
        return config | {"gate_gpios": [name[1:] for name in self.pin_names(*gates)]}

    def digest(self) -> str:
        """Changes whenever the board would behave differently."""
        return hashlib.sha256(json.dumps(self.firmware_config(), sort_keys=True).encode()).hexdigest()[:12]

    def initial_cell_v(self) -> list[float]:
        if self.simulation.cell_v is not None:
            return self.simulation.cell_v
        low_v, high_v = self.settings["start_cell_mv"] / 1000, self.settings["overvoltage_mv"] / 1000
        steps = self.cells.count - 1
        return [low_v + (high_v - low_v) * (0.3 + 0.2 * cell / steps) for cell in range(self.cells.count)]
