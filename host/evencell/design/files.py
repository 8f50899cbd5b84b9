"""Writes a design's profiles: all of them or none, and over no file unless asked."""

import contextlib
import re
import shutil
import tempfile
import textwrap
from dataclasses import replace
from pathlib import Path

from evencell.design.notation import shown
from evencell.design.requirements import REQUIREMENTS
from evencell.design.sheet import Sheet
from evencell.errors import InputError
from evencell.profiles.system import load_board

_MEMBERS = ("-master", "-slave")
_LONGEST_NAME = 24  # with a member's suffix, within a profile's limit


def paths_for(converter: str, out: Path, overwrite: bool) -> dict[str, Path]:
    """By the suffix of each draft. Refuses what could not be written."""
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out} is not the name of a profile; give one that ends in .toml.")
    suffixes = ("", *_MEMBERS) if converter == "hierarchical" else ("",)
    paths = {suffix: out.with_stem(out.stem + suffix) for suffix in suffixes}
    try:
        if not out.parent.is_dir():
            raise InputError(f"{out.parent} is not a folder; make it, or choose another --out.")
        for path in paths.values():
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a plain file; choose another --out.")
            if (path.exists() or path.is_symlink()) and not overwrite:
                raise InputError(f"{path} exists; choose another --out, or add --force to replace it.")
    except OSError as error:
        raise _unwritable(out, error) from None
    return paths


def command_for(sheet: Sheet) -> list[str]:
    """Every requirement, so that the command gives this design again."""
    known, values = REQUIREMENTS[sheet.converter], vars(sheet.need).items()
    options = [
        f"{known[name].option}={known[name].written(value)}" for name, value in values if value is not None
    ]
    return ["evencell", "design", sheet.converter, *options]


def write(sheet: Sheet, out: Path, overwrite: bool = False) -> list[Path]:
    paths = paths_for(sheet.converter, out, overwrite)
    name = re.sub(r"[^A-Za-z0-9._-]", "_", out.stem)[:_LONGEST_NAME]
    drafts = dict(sheet.drafts)
    if len(paths) > 1:
        slaves, note = drafts[""].values["system.slaves"]
        members = {"system.master": (paths["-master"].name, "from this file's folder")}
        named = {"system.slaves": ([paths["-slave"].name] * len(slaves), note)}
        drafts[""] = replace(drafts[""], values=drafts[""].values | members | named)
    try:
        with tempfile.TemporaryDirectory(prefix=".evencell-", dir=out.parent) as folder:
            for suffix, path in paths.items():
                text = drafts[suffix].text(name + suffix, _heading(sheet, whole=not suffix))
                Path(folder, path.name).write_text(text, "utf-8")
            load_board(str(Path(folder, out.name)))  # as `flash` will
            paths_for(sheet.converter, out, overwrite)
            for path in reversed(paths.values()):  # a system file last, so that it never lacks a member
                with contextlib.suppress(FileNotFoundError):
                    shutil.copymode(path, Path(folder, path.name))
                Path(folder, path.name).replace(path)
    except (OSError, UnicodeError) as error:
        raise _unwritable(out, error) from None
    return list(paths.values())


def _unwritable(out: Path, error: Exception) -> InputError:
    return InputError(
        f"Cannot write {out} ({getattr(error, 'strerror', 'a bad name')}); choose another --out."
    )


def _heading(sheet: Sheet, whole: bool) -> list[str]:
    command = textwrap.wrap(
        " ".join(command_for(sheet)), 100, subsequent_indent="    ", break_on_hyphens=False
    )
    lines = ["Made by:", *(f"  {line} \\" for line in command[:-1]), f"  {command[-1]}"]
    if whole:
        width = max(len(step.label) for step in sheet.steps.values())
        lines += ["", *(f"{s.label:{width}}  {shown(s.value, s.unit)}" for s in sheet.steps.values())]
    return [
        *lines,
        "",
        "Checked in simulation only. docs/design.md explains the steps, docs/profiles.md the keys.",
    ]
