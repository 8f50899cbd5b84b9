"""Virtual boards with a drawn pack: small cells, often near a limit, and perhaps a charger or a load."""

import functools
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any

from evencell.campaign.limits import typical_current_a
from evencell.errors import InputError
from evencell.profiles.build import Recipe, build
from evencell.profiles.common import Profile
from evencell.profiles.system import load_board
from evencell.sim.assembly import make_cells
from evencell.sim.can.alone import controller
from evencell.sim.launch import make_circuits
from evencell.sim.virtual.interpreter import ARCH
from evencell.sim.virtual.system import Member, System

# Distances are shares of the span between the two voltage limits.
_DRIFT_PER_S = 0.06  # of a cell at the converter's typical current, which sets the capacity
_NEAREST, _NEAR = 0.002, 0.04  # where the cell closest to a limit starts
_SPREADS = (0.04, 0.1, 0.25, 0.5)
_CUT_OFF = 0.1  # this far past a limit, the pack's own protection disconnects the charger or load
_ZONES = ("full", "full", "empty", "empty", "middle")


@dataclass(frozen=True)
class RigBoard:
    profile: Any
    circuit: Any
    member: Member


@functools.cache
def _sized_profile(board: str, zone: str) -> Profile:
    profile = load_board(board)
    if not profile.simulation.resistance_mohm:
        raise InputError(
            "The campaign finds a cell's current from the drop across it; set simulation.resistance_mohm above 0."
        )
    lowest_v, highest_v = _limits_v(profile)
    at_v = lowest_v if zone == "empty" else highest_v
    cell = make_cells(profile, [at_v])[0]
    scale = cell.volts_per_coulomb * typical_current_a(profile) / (_DRIFT_PER_S * (highest_v - lowest_v))
    return load_board(board, [f"simulation.capacity_mah={max(round(1000 * cell.capacity_ah * scale), 1)}"])


def _limits_v(profile: Profile) -> tuple[float, float]:
    return profile.settings["undervoltage_mv"] / 1000, profile.settings["overvoltage_mv"] / 1000


_BUILDS: dict[tuple[str, Path | None], dict[str, bytes]] = {}


def _files(profile: Profile, firmware: Path | None) -> dict[str, bytes]:
    key = (profile.digest(), firmware)
    if key not in _BUILDS:
        _BUILDS[key] = build(Recipe(profile, firmware=firmware), ARCH).files
    return _BUILDS[key]


class Rig:
    def __init__(self, board: str, random: Random, firmware: Path | None = None) -> None:
        self.zone = random.choice(_ZONES)
        self.profile = profile = _sized_profile(board, self.zone)
        own, peers = make_circuits(profile, True)
        wired: list[tuple[Profile, Any]] = [(profile, own), *peers]
        for its_profile, circuit in wired:
            circuit.pins = its_profile.pins
        self._stage = wired[0][1].stage
        self.cells = self._stage.cells
        self.bus = controller(own).bus if own.can_side else None
        self._draw_pack(random)
        self.system = System([(circuit, _files(its_profile, firmware)) for its_profile, circuit in wired])
        members = [self.system, *self.system.peers]
        self.boards = [RigBoard(*pair, member) for pair, member in zip(wired, members, strict=True)]

    @property
    def load_a(self) -> float:
        return float(self._stage.load_a)

    def _draw_pack(self, random: Random) -> None:
        lowest_v, highest_v = _limits_v(self.profile)
        span_v = highest_v - lowest_v
        self._cut_off_v = (lowest_v - _CUT_OFF * span_v, highest_v + _CUT_OFF * span_v)
        spread = random.choice(_SPREADS)
        nearest = random.uniform(0.1, 0.4) if self.zone == "middle" else random.uniform(_NEAREST, _NEAR)
        # Squaring leaves several cells close to the limit, so that one which takes charge can be among them.
        offsets = [0.0, spread] + [spread * random.random() ** 2 for _ in self.cells[2:]]
        random.shuffle(offsets)
        for cell, offset in zip(self.cells, offsets, strict=True):
            inside_v = (nearest + offset) * span_v
            cell.set_voltage(lowest_v + inside_v if self.zone == "empty" else highest_v - inside_v)
        self.initial_cell_v = [round(cell.terminal_v, 4) for cell in self.cells]
        outwards = {"full": -1, "empty": 1}.get(self.zone, random.choice((-1, 1)))
        load_a = outwards * random.uniform(0.1, 0.8) * typical_current_a(self.profile)
        self._stage.load_a = self.initial_load_a = round(load_a, 3) if random.random() < 0.5 else 0.0

    def run(self, duration_s: float) -> None:
        self.system.run(duration_s)
        # A circuit moves on when its board reads a sensor, which a dead board never does.
        if self.bus:
            self.bus.advance(self.system.time_s)
        for board in self.boards:
            board.circuit.advance(self.system.time_s)

    def protect_pack(self) -> None:
        lowest_v, highest_v = self._cut_off_v
        if self.load_a and not all(lowest_v < cell.terminal_v < highest_v for cell in self.cells):
            self._stage.load_a = 0.0
