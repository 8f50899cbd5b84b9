"""The pack that every balancer gets, and what is recorded of it."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from evencell.errors import InputError
from evencell.profiles.common import Profile
from evencell.profiles.ocv import OCV_CURVES
from evencell.sim.cells import Cell

Floats = NDArray[np.float64]
MOST_CELLS = 32
CAPACITY_RANGE_MAH = (1, 1e6)
_MOST_CAPACITY_RATIO = 4


@dataclass(frozen=True)
class Pack:
    chemistry: str
    cell_v: list[float]  # at rest, from the negative end
    capacity_mah: list[float]
    resistance_mohm: float
    relaxation_mohm: float
    relaxation_s: float

    @classmethod
    def like(cls, profile: Profile, cell_v: list[float] | None, capacity_mah: list[float] | None) -> Self:
        """The profile's own simulated pack, apart from what is given."""
        model, chemistry = profile.simulation, profile.cells.chemistry
        cell_v = cell_v or profile.initial_cell_v()
        capacity_mah = capacity_mah or [model.capacity_mah]
        (_, empty_v), *_, (_, full_v) = OCV_CURVES[chemistry]
        if not 2 <= len(cell_v) <= MOST_CELLS:
            raise InputError(f"--cells gives {len(cell_v)} voltage(s); a pack needs 2 to {MOST_CELLS}.")
        if not all(empty_v <= volts <= full_v for volts in cell_v):
            raise InputError(
                f"The pack is {chemistry}, as the first board is, and such cells rest at {empty_v:g} to"
                f" {full_v:g} V; change --cells, put another board first, or --set chemistry."
            )
        least_mah, most_mah = CAPACITY_RANGE_MAH
        if len(capacity_mah) not in (1, len(cell_v)) or not all(
            least_mah <= mah <= most_mah for mah in capacity_mah
        ):
            raise InputError(
                f"--capacity-mah needs one number from {least_mah} to {most_mah:.0f} mAh, or {len(cell_v)} of them."
            )
        if max(capacity_mah) > _MOST_CAPACITY_RATIO * min(capacity_mah):
            raise InputError(
                f"The capacities differ over {_MOST_CAPACITY_RATIO} times; check --capacity-mah."
            )
        capacity_mah = capacity_mah * (len(cell_v) // len(capacity_mah))
        resistances = model.resistance_mohm, model.relaxation_mohm, model.relaxation_s
        return cls(chemistry, list(cell_v), capacity_mah, *resistances)

    @property
    def mean_capacity_mah(self) -> float:
        return sum(self.capacity_mah) / len(self.capacity_mah)

    @property
    def capacity_c(self) -> Floats:
        return 3.6 * np.array(self.capacity_mah)

    def split(self, parts: int) -> list[Self]:
        size = len(self.cell_v) // parts
        return [
            replace(self, cell_v=self.cell_v[n : n + size], capacity_mah=self.capacity_mah[n : n + size])
            for n in range(0, len(self.cell_v), size)
        ]

    def shrunk(self, factor: float) -> Self:
        return replace(self, capacity_mah=[mah / factor for mah in self.capacity_mah])

    def cell_arguments(self) -> list[tuple[str, float, float, float, float, float]]:
        resistances = self.resistance_mohm / 1000, self.relaxation_mohm / 1000, self.relaxation_s
        cells = zip(self.cell_v, self.capacity_mah, strict=True)
        return [(self.chemistry, volts, mah / 1000, *resistances) for volts, mah in cells]

    def soc_at(self, volts: Floats | list[float]) -> Floats:
        socs, curve_v = np.array(OCV_CURVES[self.chemistry]).T
        return np.array(np.interp(volts, curve_v, socs))


@dataclass
class History:
    """Of the cells that one balancer serves, at their real size."""

    pack: Pack
    time_s: list[float] = field(default_factory=list)
    cell_v: list[list[float]] = field(default_factory=list)  # open-circuit
    _socs: list[list[float]] = field(default_factory=list)
    _load_c: list[float] = field(default_factory=list)
    _kept_j: list[float] = field(default_factory=list)

    def add(self, time_s: float, cells: list[Cell], load_c: float, kept_j: float = 0) -> None:
        """So far the load has drawn `load_c`, and the balancer has put `kept_j` into other stores."""
        self.time_s.append(time_s)
        self.cell_v.append([cell.open_circuit_v for cell in cells])
        self._socs.append([cell.state_of_charge for cell in cells])
        self._load_c.append(load_c)
        self._kept_j.append(kept_j)

    def at_an_end(self) -> bool:
        """Whether a cell has run empty or full."""
        return min(self._socs[-1]) < -1e-6 or max(self._socs[-1]) > 1 + 1e-6

    def lost_j(self) -> Floats:
        """Up to each instant: what the balancer took from the cells and gave back to nothing."""
        taken_c = -np.diff(self._socs, axis=0) * self.pack.capacity_c - np.diff(self._load_c)[:, None]
        cell_v = np.array(self.cell_v)
        steps_j = (taken_c * (cell_v[1:] + cell_v[:-1]) / 2).sum(axis=1) - np.diff(self._kept_j)
        return np.concatenate([[0], np.cumsum(steps_j)])
