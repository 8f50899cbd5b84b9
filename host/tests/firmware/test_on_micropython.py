"""The firmware's source against the real compiler and interpreter."""

import subprocess

import pytest

from evencell.profiles.build import compile_module
from evencell.sim.virtual.interpreter import interpreter_command
from support import ROOT

UNIT_TESTS = sorted((ROOT / "firmware" / "tests").glob("test_*.py"))


@pytest.mark.parametrize("path", UNIT_TESTS, ids=lambda path: path.stem)
def test_unit_tests_pass_on_micropython(path):
    command = [*interpreter_command(), path.with_name("run_tests.py"), path.stem]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert f"ran {path.read_text().count(chr(10) + 'def test_')} tests" in done.stdout, (
        done.stdout + done.stderr
    )


def test_all_firmware_compiles_for_the_cortex_m0():
    sources = [ROOT / "firmware" / "main.py", *(ROOT / "firmware" / "balancer").rglob("*.py")]
    compiled = [compile_module(path.name, path.read_text(), "armv6m") for path in sources]
    assert all(data.startswith(b"M\x06") for data in compiled)
    assert any(data[2] >> 2 == 4 for data in compiled), "nothing has armv6m machine code"
