"""The [soc] section: the cell model behind the state-of-charge estimate."""

import os
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from evencell.profiles.common import OneOrEach, Section
from evencell.profiles.ocv import Curve, read_ocv

LEAST_CAPACITY_MAH, MOST_CAPACITY_MAH = 20, 1_000_000
Capacity = Annotated[float, Field(ge=LEAST_CAPACITY_MAH, le=MOST_CAPACITY_MAH)]


class Soc(Section):
    capacity_mah: Annotated[list[Capacity], Field(min_length=1), OneOrEach] | None = None
    acceptance_permille: int = Field(default=1000, ge=800, le=1000)
    ocv_csv: str | None = Field(default=None, min_length=1)
    ocv_column: int | None = Field(default=None, ge=1)
    ohmic_uohm: int = Field(ge=0, le=1_000_000)
    relaxation_uohm: int = Field(ge=0, le=1_000_000)
    relaxation_s: int = Field(ge=2, le=3600)
    voltage_error_mv: int = Field(default=10, ge=1, le=500)
    resistance_error_pct: int = Field(default=25, ge=0, le=200)
    count_error_pct: int = Field(default=2, ge=0, le=50)
    current_error_ma: int = Field(default=200, ge=0, le=10_000)
    unknown_above_pct: int = Field(default=6, ge=1, le=49)

    _curve: Curve | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _read_table(self, info: ValidationInfo) -> Self:
        if self.ocv_csv and not self._curve:
            # Beside the profile that names it, or else from here, as after --set.
            path = Path(os.path.expanduser(self.ocv_csv))
            beside = Path((info.context or {}).get("folder", "."), path)
            self._curve = read_ocv(beside if os.path.isfile(beside) else path, self.ocv_column)
        return self

    @property
    def curve(self) -> Curve | None:
        return self._curve

    def for_firmware(self, capacity_mah: list[float], curve: Curve) -> dict[str, Any]:
        return self.model_dump(exclude={"ocv_csv", "ocv_column"}) | {
            "capacity_mah": [round(mah) for mah in capacity_mah],
            "ocv": [[round(charge * 1e4), round(volts * 1e4)] for charge, volts in curve],
        }
