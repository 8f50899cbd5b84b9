"""Compiles the firmware and a profile into the files that go on a board."""

import ast
import functools
import hashlib
import json
import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import mpy_cross

from evencell.errors import InputError
from evencell.profiles.common import Profile
from evencell.shipped_files import FIRMWARE_MAIN, FIRMWARE_PACKAGE

MAIN_FILE = "main.py"
CONFIG_FILE = "evencell.json"
MPY_VERSION = (6, 3)  # what mpy-cross writes; MicroPython 1.23 and later load it
RP2040_ARCH = "armv6m"
# In the order of their numbers in sys.implementation._mpy.
ARCHS = (None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp")

_PLAIN_IMPORT = re.compile(
    r"(?m)^from (?P<module>balancer[\w.]+) import (?P<names>\([\w,\s]+\)|\w+(, \w+)*)$"
)


@dataclass(frozen=True)
class Recipe:
    """What to put on a board."""

    profile: Profile
    bench: bool = False
    firmware: Path | None = None  # a folder with main.py and balancer/, in place of the shipped ones


@dataclass(frozen=True)
class Build:
    id: str  # the profile's digest, a dash, and the source's
    files: dict[str, bytes]


def build(recipe: Recipe, arch: str | None = RP2040_ARCH) -> Build:
    """With no `arch`, viper functions are compiled as plain bytecode."""
    profile = recipe.profile
    main = recipe.firmware / MAIN_FILE if recipe.firmware else FIRMWARE_MAIN
    package = recipe.firmware / "balancer" if recipe.firmware else FIRMWARE_PACKAGE
    if not main.is_file() or not package.is_dir():
        raise InputError(f"{main.parent} is not a firmware folder; it needs main.py and balancer/.")
    config = profile.firmware_config()
    config["converter_module"] = profile.converter.replace("-", "_")
    roots = ["app", f"converters.{config['converter_module']}", f"sensors.{profile.sensors.chip}"]
    sources = _collect_sources(package, [f"balancer.{root}" for root in roots])
    main_source = main.read_text(encoding="utf-8")
    source_digest = hashlib.sha256(json.dumps([main_source, sources], sort_keys=True).encode()).hexdigest()
    build_id = f"{profile.digest()}-{source_digest[:12]}"

    files = {
        name[:-3] + ".mpy": compile_module(name, _inline_constants(text, sources), arch)
        for name, text in sorted(sources.items())
    }
    config |= {"bench": recipe.bench, "build": build_id, "files": sorted(files)}
    files[CONFIG_FILE] = json.dumps(config, sort_keys=True).encode()
    files[MAIN_FILE] = main_source.encode()
    return Build(build_id, files)


def _collect_sources(package: Path, modules: list[str]) -> dict[str, str]:
    """The modules and all that they import, so that a board carries only its own converter."""
    sources: dict[str, str] = {}
    while modules:
        parts = modules.pop().split(".")
        for name in ("/".join(parts) + ".py", "/".join(parts) + "/__init__.py"):
            if parts[0] != "balancer" or name in sources or not (package.parent / name).is_file():
                continue
            sources[name] = (package.parent / name).read_text(encoding="utf-8")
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
