#!/usr/bin/env python3
"""Run evencell from a checkout: `run.py ARGS` is `evencell ARGS`, and `run.py test` runs the tests."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STAMP = VENV / "evencell-installed"
INSTALLED = ("pyproject.toml", "host/evencell/tables/plain_rows.c")  # a change to these needs a new install


def install_if_outdated() -> None:
    wanted = hashlib.sha256(
        b"".join((ROOT / name).read_bytes() for name in INSTALLED) + bytes(ROOT)
    ).hexdigest()
    if STAMP.exists() and STAMP.read_text() == wanted:
        return
    print(f"Installing evencell into {VENV} ...", file=sys.stderr)
    try:
        if not STAMP.exists():
            venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
        install = ["pip", "install", "--quiet", "--disable-pip-version-check", "--editable", ".[test]"]
        subprocess.run([PYTHON, "-m", *install], cwd=ROOT, stdout=sys.stderr, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"Could not set up {VENV} ({error}); check that Python has venv and pip, then try again.")
    STAMP.write_text(wanted)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is the first thing an older Python meets
        sys.exit("evencell needs Python 3.11 or newer.")
    install_if_outdated()
    if arguments[:1] == ["test"]:
        os.chdir(ROOT)
        command = [str(PYTHON), "-m", "pytest", "-n", "auto", "--dist", "loadgroup", *arguments[1:]]
    else:
        command = [str(PYTHON), "-m", "evencell", *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(PYTHON, command)  # so that signals reach evencell itself


if __name__ == "__main__":
    main(sys.argv[1:])
