"""Compiles the CSV parser into a wheel or a checkout. Without a C compiler, long captures read more slowly."""

import os
import shlex
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_FOLDER = "host/evencell/tables"


class CompileParser(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        source = Path(self.root, _FOLDER, "plain_rows.c")
        library = source.with_name("libplain_rows.so")
        library.unlink(missing_ok=True)  # one from an older source must not stay
        compiler = [
            word.strip('"') for word in shlex.split(os.environ.get("CC") or "cc", posix=os.name != "nt")
        ]
        try:
            subprocess.run(
                [*compiler, "-O2", "-shared", "-fPIC", "-o", str(library), str(source)], check=True
            )
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"The CSV parser was not compiled ({error}); Arrow will stand in.")
            return
        if version != "editable":
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["force_include"][str(library)] = f"evencell/tables/{library.name}"
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")
