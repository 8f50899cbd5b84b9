"""Compiles the firmware and a profile into the files that go on a board."""

import ast
import functools
import hashlib
import json
import os
import re
import subprocess
import tempfile
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import mpy_cross

from balancer.update import trial
from evencell.errors import InputError
from evencell.files import read_text
from evencell.profiles.chips import RP2040, chip_of
from evencell.profiles.common import Profile
from evencell.profiles.constants import hide_constants
from evencell.shipped_files import FIRMWARE_MAIN, FIRMWARE_PACKAGE

MAIN_FILE = trial.MAIN
CONFIG_FILE = trial.CONFIG
LAYOUT_VERSION = 2  # of the files on a board
MPY_VERSION = (6, 3)  # what mpy-cross writes; MicroPython 1.23 and later load it
RP2040_ARCH = RP2040.arch
# In the order of their numbers in sys.implementation._mpy.
ARCHS = (None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp")

_MOST_SOURCE_BYTES = 1024 * 1024
_OWN_ARCH = "the chip's own"
_COMPILING = threading.Lock()  # so that boards flashed in parallel share each module's compilation
_PLAIN_IMPORT = re.compile(
    r"(?m)^from (?P<module>balancer[\w.]+) import (?P<names>\([\w,\s]+\)|\w+(, \w+)*)$"
)


@dataclass(frozen=True)
class Recipe:
    """What to put on a board."""

    profile: Profile
    bench: bool = False
    firmware: Path | None = None  # a folder with main.py and balancer/, in place of the shipped ones
    profile_only: bool = False  # for a board that has balancer/ from mip, or frozen into its interpreter


@dataclass(frozen=True)
class Build:
    id: str  # the profile's digest, a dash, and the source's
    files: dict[str, bytes]


def build(recipe: Recipe, arch: str | None = _OWN_ARCH) -> Build:
    """With no `arch`, viper functions are compiled as plain bytecode."""
    profile = recipe.profile
    arch = chip_of(profile).arch if arch == _OWN_ARCH else arch
    main = recipe.firmware / MAIN_FILE if recipe.firmware else FIRMWARE_MAIN
    package = recipe.firmware / "balancer" if recipe.firmware else FIRMWARE_PACKAGE
    if not os.path.isfile(main) or not os.path.isdir(package):
        raise InputError(f"{main.parent} is not a firmware folder; it needs main.py and balancer/.")
    config = profile.firmware_config()
    config["converter_module"] = profile.converter.replace("-", "_")
    roots = ["app", f"converters.{config['converter_module']}", f"sensors.{profile.sensors.chip}"]
    modules = [f"balancer.{root}" for root in roots]
    sources = {} if recipe.profile_only else _collect_sources(package, modules, profile.is_stm32)
    main_source = read_text(main, _MOST_SOURCE_BYTES)
    source_digest = sha256(json.dumps([main_source, sources], sort_keys=True).encode())
    build_id = f"{profile.digest()}-{'library' if recipe.profile_only else source_digest[:12]}"

    def arch_of(name: str) -> str | None:
        is_ported = name.startswith("balancer/stm32/") or _twin(package, name).is_file()
        return None if profile.saves_heap and not is_ported else arch

    folded = hide_constants({name: _inline_constants(text, sources) for name, text in sources.items()})
    with _COMPILING:
        files = {
            name[:-3] + ".mpy": compile_module(name, text, arch_of(name))
            for name, text in sorted(folded.items())
        }
    config |= {"bench": recipe.bench, "build": build_id, "files": sorted(files), "layout": LAYOUT_VERSION}
    config["files_sha256"] = joint_digest(sha256(files[name]) for name in sorted(files))
    config["main_sha256"] = sha256(main_source.encode())
    files[CONFIG_FILE] = json.dumps(config, sort_keys=True).encode()
    files[MAIN_FILE] = main_source.encode()
    return Build(build_id, files)


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def joint_digest(digests: Iterable[str | None]) -> str:
    return sha256(" ".join(map(str, digests)).encode())


def _twin(package: Path, name: str) -> Path:
    return package / "stm32" / name.partition("/")[2]


def _collect_sources(package: Path, modules: list[str], stm32: bool = False) -> dict[str, str]:
    """The modules and all that they import, so that a board carries only its own converter.

    For an STM32, a module's namesake in balancer/stm32/ takes its place.
    """
    sources: dict[str, str] = {}
    while modules:
        parts = modules.pop().split(".")
        for name in ("/".join(parts) + ".py", "/".join(parts) + "/__init__.py"):
            path, twin = package.parent / name, _twin(package, name)
            if parts[0] != "balancer" or name in sources or not path.is_file():
                continue
            ported = stm32 and twin.is_file() and twin.name != "__init__.py"
            sources[name] = read_text(twin if ported else path, _MOST_SOURCE_BYTES)
            modules.append(".".join(parts[:-1]))
            try:
                statements = ast.parse(sources[name]).body
            except SyntaxError as error:
                raise InputError(f"{name}, line {error.lineno}: {error.msg}; correct it.") from error
            for node in statements:
                if isinstance(node, ast.ImportFrom) and node.module:
                    modules += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
                elif isinstance(node, ast.Import):
                    modules += [alias.name for alias in node.names]
    return sources


def _inline_constants(source: str, sources: dict[str, str]) -> str:
    """Turn an imported constant into the module's own, which the compiler then folds.

    MicroPython looks an imported name up on every use, and that is a tenth of a tick. Line numbers stay.
    """

    def replace(match: re.Match[str]) -> str:
        defining = sources.get(match["module"].replace(".", "/") + ".py", "")
        values = dict(re.findall(r"(?m)^([A-Z][A-Z0-9_]*) = const\((-?\d[\dxA-F_]*)\)", defining))
        names = re.findall(r"\w+", match["names"])
        statements = [f"{name} = const({values[name]})" for name in names if name in values]
        if others := [name for name in names if name not in values]:
            statements.append(f"from {match['module']} import {', '.join(others)}")
        return "; ".join(statements) + "\n" * match[0].count("\n")

    return _PLAIN_IMPORT.sub(replace, source)


@functools.lru_cache(maxsize=1024)
def compile_module(name: str, source: str, arch: str | None) -> bytes:
    if arch is None:
        source = re.sub(r"(?m)^ *@micropython\.(viper|native)$", "", source)
    with tempfile.TemporaryDirectory() as folder:
        source_path, output_path = Path(folder, "module.py"), Path(folder, "module.mpy")
        source_path.write_text(source, encoding="utf-8")
        arguments = [*([f"-march={arch}"] if arch else []), "-s", name, "-o", output_path, source_path]
        process = mpy_cross.run(*arguments, stderr=subprocess.PIPE, text=True)
        complaint = process.communicate()[1]
        if process.returncode:
            raise InputError(f"mpy-cross refuses {name} ({' '.join(complaint.split())}); correct it.")
        return output_path.read_bytes()
