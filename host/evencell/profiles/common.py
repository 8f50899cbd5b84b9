"""The parts of a profile that every converter has."""

import hashlib
import json
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from balancer import settings as live_settings
from balancer.gates.timing import CLOCK_HZ, LEASE_MS, lease_tables

Gpio = Annotated[int, Field(ge=0, le=28)]
Chemistry = Literal["lead-acid", "nmc", "lfp", "supercapacitor"]

PICO_INTERNAL_GPIOS = (23, 24, 25)

_CHEMISTRY_KEYS = (
    "undervoltage_mv",
    "start_cell_mv",
    "overvoltage_mv",
    "undertemperature_c",
    "overtemperature_c",
    "wire_step_mv",
)
_CHEMISTRIES = {
    "lead-acid": (10500, 11500, 14700, -20, 50, 600),  # a 12 V block
    "nmc": (2700, 3300, 4250, 0, 55, 400),
    "lfp": (2500, 3400, 3650, 0, 55, 400),  # above the plateau, where voltage says nothing about charge
    "supercapacitor": (0, 1000, 2750, -35, 65, 400),
}
_DEFAULT_SETTINGS = {
    "start_spread_mv": 30,
    "stop_spread_mv": 10,
    "run_ms": 5000,
    "pause_ms": 300,
    "no_effect_s": 14400,
    "autostart": 1,
}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Cells(Section):
    count: int = Field(ge=2, le=24)
    chemistry: Chemistry


class Simulation(Section):
    cell_v: list[Annotated[float, Field(ge=0, le=60)]] | None = None
    capacity_mah: float = Field(default=7000, ge=0.001, le=1e7)
    demo_capacity_mah: float = Field(default=5, ge=0.001, le=1e7)
    resistance_mohm: float = Field(default=25, ge=0, le=1000)
    relaxation_mohm: float = Field(default=20, ge=0, le=1000)
    relaxation_s: float = Field(default=20, ge=0.01, le=1e5)
    temperature_c: float = Field(default=25, ge=-60, le=150)


class SensorSection(Section):
    chip: str

    def gpios(self) -> list[tuple[int, str]]:
        raise NotImplementedError

    def check(self, profile: "Profile") -> None:
        raise NotImplementedError


class GateSection(Section):
    fault_gpio: Gpio


class Profile(Section):
    """A converter's subclass adds its sections and fills in the methods that raise NotImplementedError."""

    own_settings: ClassVar[dict[str, int]] = {}  # defaults of the live settings that only this converter has

    version: Literal[1]
    name: str = Field(min_length=1, max_length=40)
    summary: str = Field(default="", max_length=200)
    converter: str
    tick_ms: int = Field(default=100, ge=10, le=100)
    cells: Cells
    settings: dict[str, int]
    gates: GateSection
    sensors: SensorSection
    simulation: Simulation = Simulation()

    def gate_gpios(self) -> list[tuple[int, str]]:
        raise NotImplementedError

    def input_gpios(self) -> list[tuple[int, str]]:
        raise NotImplementedError

    def check_converter(self) -> None:
        raise NotImplementedError

    def repeat_s(self) -> float:
        """How long the gates take to come back to the same point of their pattern."""
        raise NotImplementedError

    def nominal_aux(self, cell_v: list[float]) -> list[int]:
        """What the converter's own inputs read when all is well, for injection."""
        raise NotImplementedError

    @model_validator(mode="before")
    @classmethod
    def _fill_settings(cls, raw: dict[str, Any]) -> dict[str, Any]:
        cells, given = raw.get("cells"), raw.get("settings", {})
        if not isinstance(given, dict):
            return raw
        chemistry = _CHEMISTRIES.get(str(cells.get("chemistry")), ()) if isinstance(cells, dict) else ()
        given = {key: int(v) if key == "autostart" and isinstance(v, bool) else v for key, v in given.items()}
        by_chemistry = dict(zip(_CHEMISTRY_KEYS, chemistry, strict=False))
        return raw | {"settings": _DEFAULT_SETTINGS | cls.own_settings | by_chemistry | given}

    @model_validator(mode="after")
    def _check(self) -> Self:
        live_settings.check(self.settings, live_settings.RANGES | self.own_settings)
        if self.simulation.cell_v is not None and len(self.simulation.cell_v) != self.cells.count:
            raise ValueError(f"simulation.cell_v needs one voltage for each of the {self.cells.count} cells")
        self.check_converter()
        self.sensors.check(self)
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

    def check_table_time(self, table_clocks: int, cure: str) -> None:
        """One table must finish between two ticks, and the lease must outlast a late one."""
        table_ms = table_clocks * 1000 / CLOCK_HZ
        if table_ms > self.tick_ms / 2 or lease_tables(table_clocks) * table_ms < 1.5 * self.tick_ms:
            raise ValueError(
                f"the gate pattern repeats every {table_ms:.1f} ms, too slowly for a {self.tick_ms} ms tick"
                f" and the {LEASE_MS} ms lease; {cure}"
            )

    def firmware_config(self) -> dict[str, Any]:
        config = self.model_dump(exclude={"simulation", "summary"})
        return config | {"gate_gpios": [gpio for gpio, _ in self.gate_gpios()]}

    def digest(self) -> str:
        """Changes whenever the board would behave differently."""
        return hashlib.sha256(json.dumps(self.firmware_config(), sort_keys=True).encode()).hexdigest()[:12]

    def initial_cell_v(self) -> list[float]:
        if self.simulation.cell_v is not None:
            return self.simulation.cell_v
        low_v, high_v = self.settings["start_cell_mv"] / 1000, self.settings["overvoltage_mv"] / 1000
        steps = self.cells.count - 1
        return [low_v + (high_v - low_v) * (0.3 + 0.2 * cell / steps) for cell in range(self.cells.count)]
