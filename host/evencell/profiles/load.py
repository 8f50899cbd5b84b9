"""Reads a profile by name or path, applies overrides, and turns every objection into one sentence."""

import difflib
import importlib
import os
import pkgutil
import re
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from balancer.settings import CONVERTER_RANGES, RANGES
from evencell.errors import InputError
from evencell.files import read_text
from evencell.profiles import converters
from evencell.profiles.common import Profile
from evencell.shipped_files import BOARDS

MAX_PROFILE_BYTES = 64 * 1024
FORMAT_VERSION = 1
SYSTEM_SECTION = "system"

_MEMBER = re.compile(r".+/(master|slave\d)")
_Model = TypeVar("_Model", bound=BaseModel)


def shipped_names(systems: bool = False) -> list[str]:
    """The profiles of single boards, or else the system files."""
    paths = BOARDS.glob("*.toml")
    return sorted(
        path.stem for path in paths if (f"\n[{SYSTEM_SECTION}]" in path.read_text("utf-8")) == systems
    )


def rp2040_names() -> list[str]:
    """The shipped profiles that the emulator can run."""
    return [name for name in shipped_names() if not name.endswith("-stm32")]


def suggest(word: str, choices: Iterable[str], listing: str = "see docs/profiles.md.") -> str:
    """The cure for a misspelt word."""
    options = sorted(choices)
    # People leave off the unit or the section, so the bare stems take part too.
    spellings = {stem: option for option in options for stem in _stems(option)}
    close = difflib.get_close_matches(word.lower().rpartition(".")[2], spellings, n=1, cutoff=0.6)
    if close:
        return f"did you mean {spellings[close[0]]}?"
    return f"choose from {', '.join(options)}." if len(options) <= 14 else listing


def _stems(key: str) -> tuple[str, str]:
    leaf = key.rpartition(".")[2]
    return leaf, leaf.rpartition("_")[0] or leaf


def read_board(board: str) -> tuple[Path, dict[str, Any]]:
    """A profile or a system file, not yet checked."""
    shipped = [path.stem for path in BOARDS.glob("*.toml")]
    path = BOARDS / f"{board}.toml" if board in shipped else Path(board)
    if not path.suffix and len(path.parts) <= 1 and not os.path.isfile(path):
        cure = suggest(board, shipped, "`evencell boards` lists them.")
        raise InputError(f"There is no board named {board!r}; {cure}")
    raw = _parse(read_text(path, MAX_PROFILE_BYTES), board)
    raw.setdefault("name", path.stem[:40])
    version = raw.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{board} is in profile format {version}, newer than this evencell; upgrade it.")
    return path, raw


def names_a_member(board: str) -> bool:
    return bool(_MEMBER.fullmatch(board)) and not os.path.isfile(board)


def load_profile(board: str, overrides: Sequence[str] = ()) -> Profile:
    """`board` may also be one member of a system, as in hierarchical/slave2."""
    if names_a_member(board):
        from evencell.profiles.system import load_member

        system, _, member = board.rpartition("/")
        return load_member(system, member, overrides)
    path, raw = read_board(board)
    if SYSTEM_SECTION in raw:
        raise InputError(
            f"{board} is a system of boards, and this works on one at a time; choose it with"
            f" --board {board}/master, --board {board}/slave1 and so on."
        )
    return validate(model_for(raw, board), raw, overrides, board, path)


def validate(
    model: type[_Model], raw: dict[str, Any], overrides: Sequence[str], board: str, path: Path
) -> _Model:
    known = keys_of(model)
    for override in overrides:
        _apply(raw, override, known)
    _refuse_unknown_keys(raw, known, board)
    try:
        return model.model_validate(raw, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(f"{board}: {_explain(error)}.") from error


def parse_settings(assignments: Sequence[str]) -> dict[str, int]:
    """KEY=VALUE arguments for a running board, which checks their ranges itself."""
    values, live = {}, RANGES | CONVERTER_RANGES
    for assignment in assignments:
        key, value = _split_assignment(assignment)
        key = key.removeprefix("settings.")
        if key not in live:
            raise InputError(
                f"{key!r} cannot change on a running board (others need `flash --set`); {suggest(key, live)}"
            )
        if not isinstance(value, int):
            raise InputError(f"{key} is {value!r}, but should be a whole number.")
        values[key] = int(value)
    return values


def _split_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, with the value in TOML's notation; quotes around a word may be left off."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"{text!r} is not an assignment; write KEY=VALUE.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value


def _parse(text: str, board: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError(f"{board} is nested too deeply; a profile has one level of sections.") from error
    except ValueError as error:
        raise InputError(f"{board} is not valid TOML: {error}; correct that line.") from error


def model_for(raw: dict[str, Any], board: str) -> type[Profile]:
    names = [module.name for module in pkgutil.iter_modules(converters.__path__)]
    choices = [name.replace("_", "-") for name in names]
    if "converter" not in raw:
        raise InputError(f"{board} does not name its converter; add converter = one of {', '.join(choices)}.")
    if raw["converter"] not in choices:
        raise InputError(
            f"{board}: {raw['converter']!r} is no converter; {suggest(str(raw['converter']), choices)}"
        )
    module = importlib.import_module(f"{converters.__name__}.{names[choices.index(raw['converter'])]}")
    model: type[Profile] = module.Profile
    return model


def keys_of(model: type[BaseModel]) -> list[str]:
    keys = [f"settings.{key}" for key in RANGES | model.own_settings] if issubclass(model, Profile) else []
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            keys += [f"{name}.{key}" for key in field.annotation.model_fields]
        elif name not in ("settings", "pins"):  # the pins are worked out
            keys.append(name)
    return keys


def _apply(raw: dict[str, Any], override: str, known: list[str]) -> None:
    key, value = _split_assignment(override)
    matches = [key] if key in known else [name for name in known if name.endswith(f".{key}")]
    if not matches:
        raise InputError(f"--set: {key!r} is no profile key; {suggest(key, known)}")
    if key == "converter":  # the other keys were chosen by it
        raise InputError("--set cannot change the converter; start from that converter's profile.")
    if len(matches) > 1:
        raise InputError(f"--set: {key} is in more than one section; write {' or '.join(matches)}.")
    section, _, leaf = matches[0].rpartition(".")
    table = raw.setdefault(section, {}) if section else raw
    if isinstance(table, dict):  # otherwise validation names the broken section
        table[leaf] = value


def _refuse_unknown_keys(raw: dict[str, Any], known: list[str], board: str) -> None:
    sections = {key.partition(".")[0] for key in known if "." in key}
    for name, value in raw.items():
        if name in sections:
            keys = [f"{name}.{key}" for key in value] if isinstance(value, dict) else []
        elif isinstance(value, dict):
            raise InputError(f"{board}: unknown section {name!r}; {suggest(name, sections)}")
        else:
            keys = [name]
        for key in keys:
            if key not in known:
                raise InputError(f"{board}: unknown key {key!r}; {suggest(key, known)}")


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    key = ".".join(str(part) for part in first["loc"] if isinstance(part, str))
    if first["type"] == "value_error":
        return str(first["ctx"]["error"])
    if first["type"] == "missing":
        return f"{key} is missing; add it"
    if first["type"] in ("model_type", "dict_type"):
        return f"{key} must be a section; write [{key}] above its keys"
    demand = first["msg"].partition(" ")[2].replace("a valid integer", "a whole number")
    return f"{key} is {first['input']!r:.60}, but {demand}"
