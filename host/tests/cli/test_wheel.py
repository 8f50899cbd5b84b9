"""The wheel carries the firmware, the profiles and the HIL suite, and works away from the checkout."""

import json
import os
import subprocess
import sys
import zipfile

from support import ROOT


def test_the_wheel_stands_alone(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True, "check": True}
        return subprocess.run([sys.executable, *arguments], **options).stdout

    where = python(
        "-c",
        "from evencell.shipped_files import *; print(BOARDS, HIL_TESTS, FIRMWARE_MAIN, FIRMWARE_PACKAGE)",
    )
    assert where.count(str(tmp_path / "site")) == 4
    hil = [
        "hil",
        "-b",
        "zcs",
        "-p",
        "virtual:zcs",
        "--flash",
        "-k",
        "describes or alternate or opposed",
        "--json",
    ]
    assert json.loads(python("-m", "evencell", *hil))["passed"] == 3
