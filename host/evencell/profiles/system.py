"""A system file: a master and its slaves, and the string of cells that they share."""

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any, Literal

from pydantic import Field

from balancer.can.messages import MOST_PACKS
from evencell.errors import InputError
from evencell.profiles import load
from evencell.profiles.common import CellVolts, OneOrEach, Profile, Section

_FOR_MEMBERS = re.compile(r"\s*(master|slave\d?)\.(.*)", re.DOTALL)
_ALIKE = ("cells.chemistry", "can.bitrate")
_DERIVED = ("pack", "packs")

BoardName = Annotated[str, Field(min_length=1, max_length=1000)]
Capacity = Annotated[float, Field(ge=1, le=1e6)]


class Members(Section):
    master: BoardName
    slaves: list[BoardName] = Field(min_length=2, max_length=MOST_PACKS)  # from the negative end


class Cells(Section):
    capacities_mah: Annotated[list[Capacity], Field(min_length=1, max_length=32), OneOrEach]


class Simulation(Section):
    cell_v: list[CellVolts] | None = None
    capacity_mah: Capacity | None = None  # scales all cells to this mean
    demo_capacity_mah: Capacity = 200
    load_a: float = Field(default=0, ge=-250, le=250)


class SystemFile(Section):
    version: Literal[1]
    name: str = Field(min_length=1, max_length=32)
    summary: str = Field(default="", max_length=200)
    system: Members
    cells: Cells
    simulation: Simulation = Simulation()


class SystemProfile(Section):
    """What a system adds to its master's profile. Only the simulation reads it."""

    slaves: tuple[Any, ...] = Field(exclude=True)
    load_a: float = Field(exclude=True)


@functools.cache
def _with_system(master: type[Profile]) -> type[Profile]:
    return type("Profile", (master, SystemProfile), {"__module__": __name__})


def load_board(board: str, overrides: Sequence[str] = ()) -> Profile:
    """As load_profile, but a system file gives its master's profile, which is then also a SystemProfile."""
    if load.names_a_member(board) or load.SYSTEM_SECTION not in load.read_board(board)[1]:
        return load.load_profile(board, overrides)
    file, members = _load_system(board, overrides)
    master, *slaves = members.values()
    added = {"summary": file.summary, "slaves": tuple(slaves), "load_a": file.simulation.load_a}
    return _with_system(type(master)).model_construct(**vars(master) | added)


def load_member(board: str, member: str, overrides: Sequence[str]) -> Profile:
    """The overrides are this member's own."""
    members = _load_system(board, [f"{member}.{override}" for override in overrides])[1]
    if member not in members:
        raise InputError(f"{board} has no {member}; choose from {', '.join(members)}.")
    return members[member]


def _load_system(board: str, overrides: Sequence[str]) -> tuple[SystemFile, dict[str, Profile]]:
    path, raw = load.read_board(board)
    if load.SYSTEM_SECTION not in raw:
        raise InputError(f"{board} is one board's profile and has no members; use --board {board}.")
    own = [override for override in overrides if _knows(SystemFile, override)]
    rest = [override for override in overrides if override not in own]
    file = load.validate(SystemFile, raw, own, board, path)
    names = {"master": file.system.master}
    names |= {f"slave{number}": name for number, name in enumerate(file.system.slaves, start=1)}
    sources = {member: _read_member(path, member, name) for member, name in names.items()}
    given = _share_out(rest, {member: source[0] for member, source in sources.items()})

    def make(member: str, *derived: str) -> Profile:
        model, its_path = sources[member]
        its_raw = load.read_board(str(its_path))[1]
        return load.validate(model, its_raw, [*derived, *given[member]], f"{board}/{member}", its_path)

    slaves = list(names)[1:]
    size = make("slave1").cells.count
    count = size * len(slaves)
    capacities_mah = _for_each_cell(file.cells.capacities_mah, count, f"{board}: cells.capacities_mah")
    scale = (file.simulation.capacity_mah or fmean(capacities_mah)) / fmean(capacities_mah)
    cell_v = file.simulation.cell_v or [v for slave in slaves for v in make(slave).initial_cell_v()]
    cell_v = _for_each_cell(cell_v, count, f"{board}: simulation.cell_v")

    def shared(cells: slice) -> tuple[str, ...]:
        return (
            f"simulation.cell_v={cell_v[cells]}",
            f"simulation.capacity_mah={round(fmean(capacities_mah[cells]) * scale, 6)}",
            f"simulation.demo_capacity_mah={file.simulation.demo_capacity_mah}",
        )

    shape = [f"can.packs={len(slaves)}", f"cells.count={count}"]
    test_ma = vars(load.load_profile(str(sources["master"][1])))["ports"].test_ma
    if len(test_ma) != len(slaves):
        shape.append(f"ports.test_ma={[test_ma[0], -test_ma[0], 0, 0][: len(slaves)]}")
    master = make("master", *shape, *shared(slice(None)))
    members = {"master": master.model_copy(update={"name": file.name})}
    for index, slave in enumerate(slaves):
        cells = slice(index * size, (index + 1) * size)
        believed_mah = [round(mah * scale) for mah in capacities_mah[cells]]
        profile = make(slave, f"can.pack={index + 1}", f"soc.capacity_mah={believed_mah}", *shared(cells))
        members[slave] = profile.model_copy(update={"name": f"{file.name}/{slave}"})
        for key in _ALIKE:
            if len({functools.reduce(getattr, key.split("."), each) for each in (master, profile)}) > 1:
                raise InputError(f"{board}: the master and {slave} differ in {key}; make them alike.")
        limit_ma = vars(profile)["links"].limit_ma
        if vars(master)["plan"].link_rating_ma > limit_ma:  # a clipped link unbalances the cells beside it
            raise InputError(
                f"{board}: the master plans for more than {slave}'s links carry;"
                f" lower plan.link_rating_ma to {limit_ma}."
            )
    return file, members


def _read_member(system_path: Path, member: str, name: str) -> tuple[type[Profile], Path]:
    """A name that is not a shipped one is a path, from the system file's folder."""
    path, raw = load.read_board(name if name in load.shipped_names() else str(system_path.parent / name))
    role = member.rstrip("0123456789")
    if raw.get("converter") != role:
        raise InputError(f"{system_path.name}: {name} is not a {role}'s profile; name one that is.")
    return load.model_for(raw, name), path


def _knows(model: type[Section], override: str) -> bool:
    key = override.partition("=")[0].strip()
    return any(name == key or name.endswith(f".{key}") for name in load.keys_of(model))


def _share_out(overrides: list[str], models: dict[str, type[Profile]]) -> dict[str, list[str]]:
    """master.KEY, slave.KEY and slave2.KEY go to those boards, and a bare key to all that have it."""
    given: dict[str, list[str]] = {member: [] for member in models}
    for override in overrides:
        if match := _FOR_MEMBERS.fullmatch(override):
            takers, override = [member for member in models if member.startswith(match[1])], match[2]
            if not takers:
                raise InputError(f"--set: there is no {match[1]}; choose from {', '.join(models)}.")
        else:  # if none has it, the master says so and suggests another
            takers = [member for member, model in models.items() if _knows(model, override)] or ["master"]
        if override.partition("=")[0].strip().rpartition(".")[2] in _DERIVED:
            raise InputError(
                f"--set: {override:.40} would go against the system file; change its members there."
            )
        for member in takers:
            given[member].append(override)
    return given


def _for_each_cell(values: list[float], count: int, what: str) -> list[float]:
    if len(values) not in (1, count):
        raise InputError(f"{what} has {len(values)} values; give one, or one for each of the {count} cells.")
    return values * (count // len(values))
